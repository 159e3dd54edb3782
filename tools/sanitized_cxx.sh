#!/usr/bin/env bash
# The compiler of `make test-sanitized`. It would take many times as long at -O3, which the later
# flag overrides, or with the sanitizers' library loaded into itself.
# The vptr check compares types by their address. Each model's library has a copy of its own of
# the interfaces' types, so that check would take every call into a model for a wrong one.
unset LD_PRELOAD
exec g++ "$@" -O1 -g1 -Wall -Werror \
  -fsanitize=address,undefined -fno-sanitize=vptr -fno-sanitize-recover=all
