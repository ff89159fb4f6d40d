/* Starts the process in which no_fork.c runs a test on Windows. */
#include "tests/support/os/system.h"

#include <windows.h>

bool run_program_again(const char *variable, const char *value, int *exit_code) {
    static wchar_t program[4096];
    GetModuleFileNameW(NULL, program, sizeof program / sizeof program[0]);
    SetErrorMode(SEM_NOGPFAULTERRORBOX); /* the child inherits it, so that a crash waits for nobody */
    SetEnvironmentVariableA(variable, value);
    STARTUPINFOW startup = {.cb = sizeof startup};
    PROCESS_INFORMATION child;
    bool started =
        CreateProcessW(program, GetCommandLineW(), NULL, NULL, TRUE, 0, NULL, NULL, &startup, &child);
    ck_assert_msg(started, "cannot start a process: error %lu", GetLastError());
    DWORD code = 1;
    WaitForSingleObject(child.hProcess, INFINITE);
    GetExitCodeProcess(child.hProcess, &code);
    CloseHandle(child.hThread);
    CloseHandle(child.hProcess);
    *exit_code = (int)code;
    return true;
}
