// NEST's headers include <ltdl.h> for this one type; declaring it spares a system package.
#pragma once
typedef struct lt__handle* lt_dlhandle;
