#include <matrt/safetensors.h>

int main(void) { return mrt_safetensors_open("no such file") || mrt_last_status() != MRT_ERR_IO; }
