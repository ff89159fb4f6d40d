/* A circular doubly linked list whose links sit inside its items. The head is a link too. */
#ifndef MRT_ALLOC_LIST_H
#define MRT_ALLOC_LIST_H

#include <stdbool.h>
#include <stddef.h>

typedef struct list_link {
    struct list_link *next, *previous;
} list_link;

#define LIST_ITEM(link, type, member) ((type *)(void *)((char *)(link)-offsetof(type, member)))

static inline void list_init(list_link *head) { head->next = head->previous = head; }
static inline bool list_is_empty(const list_link *head) { return head->next == head; }

static inline void list_insert_after(list_link *position, list_link *link) {
    list_link *next = position->next;
    link->next = next;
    next->previous = link;
    link->previous = position;
    position->next = link;
}

static inline void list_remove(list_link *link) {
    list_link *next = link->next;
    list_link *previous = link->previous;
    previous->next = next;
    next->previous = previous;
}

#endif
