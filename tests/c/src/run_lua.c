/* Lua with all of its memory from one allocator. */
#include <lauxlib.h>
#include <lua.h>
#include <lualib.h>
#include <stdio.h>

#include "api.h"

/* Lua frees with a size of 0, and may do so with NULL, which realloc would take for malloc(0). */
static void *allocate(void *api, void *block, size_t old_size, size_t size) {
    const struct api *c = api;
    (void)old_size;
    if (size > 0) return c->realloc(block, size);
    c->free(block);
    return NULL;
}

/* Writes what the script returned, or its error, to `out`. */
void run_lua(const struct api *c, const char *script, char *out, size_t room) {
    lua_State *lua = lua_newstate(allocate, (void *)c);
    if (!lua) {
        snprintf(out, room, "no memory for a state");
        return;
    }
    luaL_openlibs(lua);
    if (luaL_loadstring(lua, script) == LUA_OK) lua_pcall(lua, 0, 1, 0);
    snprintf(out, room, "%s", luaL_tolstring(lua, -1, NULL));
    lua_close(lua);
}
