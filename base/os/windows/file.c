/* Looking files up, reading them and mapping them. */
#include "base/os/windows/win32.h"
#include "base/os_file.h"
#include "base/sizes.h"

#include <fcntl.h>
#include <io.h>
#include <stdlib.h>

static uint64_t join_halves(DWORD high, DWORD low) { return (uint64_t)high << 32 | low; }

static file_facts facts_from(HANDLE handle) {
    BY_HANDLE_FILE_INFORMATION about;
    if (GetFileType(handle) != FILE_TYPE_DISK || !GetFileInformationByHandle(handle, &about))
        return (file_facts){.kind = PATH_IS_STREAM};
    FILETIME written = about.ftLastWriteTime;
    file_facts facts = {
        .kind = about.dwFileAttributes & FILE_ATTRIBUTE_DIRECTORY ? PATH_IS_FOLDER : PATH_IS_FILE,
        .bytes = join_halves(about.nFileSizeHigh, about.nFileSizeLow),
        .modified_nanoseconds =
            mrt_win32_nanoseconds_of((int64_t)join_halves(written.dwHighDateTime, written.dwLowDateTime)),
        .device = about.dwVolumeSerialNumber,
        .number = join_halves(about.nFileIndexHigh, about.nFileIndexLow)};
    /* FAT keeps no time of change. */
    FILE_BASIC_INFO times;
    facts.changed_nanoseconds = facts.modified_nanoseconds;
    if (GetFileInformationByHandleEx(handle, FileBasicInfo, &times, sizeof times) &&
        times.ChangeTime.QuadPart)
        facts.changed_nanoseconds = mrt_win32_nanoseconds_of(times.ChangeTime.QuadPart);
    return facts;
}

/* To open a pipe is to connect to it, and its server would take that for a client. */
static bool names_a_pipe(const char *path) {
    static const char prefix[] = "\\\\.\\pipe\\";
    return _strnicmp(path, prefix, strlen(prefix)) == 0;
}

bool mrt_file_describe(const char *path, file_facts *facts) {
    if (names_a_pipe(path)) {
        *facts = (file_facts){.kind = PATH_IS_STREAM};
        return true;
    }
    HANDLE handle = mrt_win32_open(path, FILE_READ_ATTRIBUTES, OPEN_EXISTING);
    if (handle == INVALID_HANDLE_VALUE)
        return false;
    *facts = facts_from(handle);
    CloseHandle(handle);
    return true;
}

mrt_status mrt_file_open(input_file *file, const char *path) {
    HANDLE handle = mrt_win32_open(path, GENERIC_READ, OPEN_EXISTING);
    if (handle == INVALID_HANDLE_VALUE)
        return fail_with_errno("open it");
    file_facts facts = facts_from(handle);
    if (facts.kind != PATH_IS_FILE) {
        CloseHandle(handle);
        return MRT_FAIL(MRT_ERR_IO, "it is %s",
                        facts.kind == PATH_IS_FOLDER ? "a folder" : "not a regular file");
    }
    *file = (input_file){.handle = (intptr_t)handle, .bytes = facts.bytes, .facts = facts};
    return MRT_OK;
}

mrt_status mrt_file_read(const input_file *file, void *to, size_t bytes, uint64_t offset) {
    for (size_t done = 0; done < bytes;) {
        uint64_t at = offset + done;
        OVERLAPPED position = {.Offset = (DWORD)at, .OffsetHigh = (DWORD)(at >> 32)};
        DWORD wanted = (DWORD)size_min(bytes - done, LARGEST_TRANSFER), got = 0;
        bool succeeded = ReadFile((HANDLE)file->handle, (char *)to + done, wanted, &got, &position);
        if (!succeeded && GetLastError() != ERROR_HANDLE_EOF)
            return fail_with_last_error("read it");
        if (got == 0)
            return MRT_FAIL(MRT_ERR_IO, "it became shorter while it was being read");
        done += got;
    }
    return MRT_OK;
}

void mrt_file_close(const input_file *file) { CloseHandle((HANDLE)file->handle); }

/* The view keeps the file open. */
static mrt_status map_view(const input_file *file, const char **data) {
    HANDLE section = CreateFileMappingW((HANDLE)file->handle, NULL, PAGE_READONLY, 0, 0, NULL);
    if (!section)
        return fail_with_last_error("map it");
    size_t bytes = file->bytes < SIZE_MAX ? (size_t)file->bytes : SIZE_MAX;
    *data = MapViewOfFile(section, FILE_MAP_READ, 0, 0, bytes);
    mrt_status status = *data ? MRT_OK : fail_with_last_error("map it");
    CloseHandle(section);
    return status;
}

mrt_status mrt_file_map(mapped_file *mapping, const char *path) {
    input_file file;
    MRT_TRY(mrt_file_open(&file, path));
    const char *data = NULL;
    mrt_status status = file.bytes ? map_view(&file, &data) : MRT_OK;
    mrt_file_close(&file);
    if (status == MRT_OK)
        *mapping = (mapped_file){data, (size_t)file.bytes, file.facts};
    return status;
}

void mrt_file_unmap(const mapped_file *mapping) {
    if (mapping->data)
        UnmapViewOfFile(mapping->data);
}

bool mrt_file_make_folder(const char *path) {
    wchar_t *wide = mrt_win32_widen_path(path);
    if (!wide)
        return false;
    bool is_there = CreateDirectoryW(wide, NULL);
    if (!is_there) {
        mrt_win32_set_errno();
        DWORD attributes = GetFileAttributesW(wide);
        is_there = attributes != INVALID_FILE_ATTRIBUTES && (attributes & FILE_ATTRIBUTE_DIRECTORY);
    }
    free(wide);
    return is_there;
}

bool mrt_file_remove(const char *path) {
    wchar_t *wide = mrt_win32_widen_path(path);
    if (!wide)
        return false;
    bool removed = DeleteFileW(wide);
    if (!removed)
        mrt_win32_set_errno();
    free(wide);
    return removed;
}

/* Not by _wfopen, which in msvcrt.dll has no mode for a file that must be new. */
FILE *mrt_file_stream(const char *path, stream_mode mode) {
    static const DWORD dispositions[] = {
        [STREAM_READ] = OPEN_EXISTING, [STREAM_WRITE] = CREATE_ALWAYS, [STREAM_WRITE_NEW] = CREATE_NEW};
    bool reads = mode == STREAM_READ;
    HANDLE handle = mrt_win32_open(path, reads ? GENERIC_READ : GENERIC_WRITE, dispositions[mode]);
    if (handle == INVALID_HANDLE_VALUE)
        return NULL;
    if (reads && facts_from(handle).kind == PATH_IS_FOLDER) {
        CloseHandle(handle);
        errno = EISDIR;
        return NULL;
    }
    int descriptor =
        _open_osfhandle((intptr_t)handle, (reads ? _O_RDONLY : _O_WRONLY) | _O_BINARY | _O_NOINHERIT);
    if (descriptor < 0) {
        CloseHandle(handle);
        return NULL;
    }
    FILE *stream = _fdopen(descriptor, reads ? "rb" : "wb");
    if (!stream)
        _close(descriptor);
    return stream;
}

/* A colon ends the name of a drive, or starts that of a file's hidden stream. */
bool mrt_path_is_rooted(const char *path) { return path[0] == '/' || path[0] == '\\' || strchr(path, ':'); }

static char *final_path(HANDLE handle) {
    DWORD count = GetFinalPathNameByHandleW(handle, NULL, 0, VOLUME_NAME_DOS);
    if (count == 0) {
        mrt_win32_set_errno();
        return NULL;
    }
    wchar_t *wide = calloc((size_t)count + 1, sizeof *wide);
    if (!wide) {
        errno = ENOMEM;
        return NULL;
    }
    DWORD length = GetFinalPathNameByHandleW(handle, wide, count + 1, VOLUME_NAME_DOS);
    errno = ENOENT; /* if it has been renamed since the first call */
    char *path = length > 0 && length <= count ? mrt_win32_narrow(wide) : NULL;
    free(wide);
    return path;
}

char *mrt_path_resolve(const char *path) {
    HANDLE handle = mrt_win32_open(path, FILE_READ_ATTRIBUTES, OPEN_EXISTING);
    if (handle == INVALID_HANDLE_VALUE)
        return NULL;
    char *resolved = final_path(handle);
    CloseHandle(handle);
    return resolved;
}
