#!/usr/bin/env bash
# Runs a Windows program under wine, with its settings in build/wine and not in the home folder.
build=$(realpath -m "$(dirname "$0")/../build")
export WINEPREFIX=${WINEPREFIX:-$build/wine} WINEDEBUG=${WINEDEBUG:--all}
# No offer to install .NET or a browser, no entries in the desktop's menus, and no debugger after a crash.
export WINEDLLOVERRIDES='mscoree,mshtml,winemenubuilder.exe,winedbg.exe='
# wine reads arguments and file names in the locale's encoding.
export LC_ALL=C.UTF-8
exec wine "$@"
