#!/usr/bin/env bash
# The compiler of `make test-sanitized`. It would take many times as long at -O3, which the later
# flag overrides, or with the sanitizers' library loaded into itself.
unset LD_PRELOAD
exec g++ "$@" -O1 -g1 -Wall -Werror -fsanitize=address,undefined -fno-sanitize-recover=all
