/* The commands mirror keygen, mirror serve and mirror promote. */
#include "backing/backing.h"
#include "base/console.h"
#include "base/env.h"
#include "base/error.h"
#include "base/text.h"
#include "mirror/address.h"
#include "mirror/key.h"
#include "mirror/server.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/image/commands.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/signalfd.h>
#include <unistd.h>

enum exit_status run_mirror_keygen(const struct call *call)
{
    struct env env = env_system();
    struct error error = {0};
    int result = mirror_key_create(call->operands[0], &env, &error);
    return result < 0 ? fail(call->operands[0], &error, result) : STATUS_DONE;
}

static void report(void *context, enum severity severity, const char *message)
{
    console_error(context, "%s", message);
}

static enum exit_status serve(const struct call *call, const struct env *env, struct server *server,
                              struct address *address, const struct mirror_key *key)
{
    struct error error = {0};
    int listener = server_listen(address, &error);
    if (listener < 0) {
        (void)server_close(server);
        return fail(call->options[OPTION_LISTEN], &error, listener);
    }
    sigset_t stop_signals;
    sigemptyset(&stop_signals);
    for (const int *number = (const int[]){SIGINT, SIGTERM, SIGHUP, 0}; *number; number++)
        sigaddset(&stop_signals, *number);
    sigprocmask(SIG_BLOCK, &stop_signals, NULL);
    signal(SIGPIPE, SIG_IGN);
    int stop_fd = signalfd(-1, &stop_signals, SFD_CLOEXEC);
    env_report(env, SEVERITY_NOTICE, "listening on %s, port %s", address->host, address->port);
    int result = stop_fd < 0 ? -errno : server_run(server, listener, key, stop_fd, &error);
    close(listener);
    if (stop_fd >= 0)
        close(stop_fd);
    int closed = server_close(server);
    return result < 0 || closed < 0 ? fail(call->operands[0], &error, result < 0 ? result : closed)
                                    : STATUS_DONE;
}

enum exit_status run_mirror_serve(const struct call *call)
{
    const char *path = call->operands[0];
    struct address address;
    if (!call->options[OPTION_LISTEN] || !call->options[OPTION_KEY]) {
        console_error("mirror serve", "needs --listen HOST:PORT and --key KEYFILE");
        return STATUS_USAGE;
    }
    if (!text_is_printable(call->options[OPTION_LISTEN]) ||
        !address_parse(call->options[OPTION_LISTEN], &address)) {
        console_error(call->options[OPTION_LISTEN],
                      "not an address; write it like 192.0.2.1:7070 or [::1]:7070");
        return STATUS_USAGE;
    }
    struct env env = env_of(call);
    env.context = call->operands[0];
    env.report = report;
    struct error error = {0};
    struct mirror_key *key;
    struct backing *backing = NULL;
    struct server *server;
    int result = mirror_key_load(call->options[OPTION_KEY], &key, &error);
    if (result == 0)
        result = backing_open_path(path, BACKING_WRITE, &backing, &error);
    if (result == 0)
        result = server_open(backing, &env, call->options[OPTION_FORCE], &server, &error);
    enum exit_status status =
        result == 0 ? serve(call, &env, server, &address, key) : fail(path, &error, result);
    if (backing)
        backing->ops->close(backing);
    sodium_free(key);
    return status;
}

enum exit_status run_mirror_promote(const struct call *call)
{
    const char *path = call->operands[0];
    struct env env = env_of(call);
    struct error error = {0};
    struct backing *backing;
    uint64_t epoch = 0;
    int result = backing_open_path(path, BACKING_WRITE, &backing, &error);
    if (result == 0) {
        result = mirror_promote(backing, &env, &epoch, &error);
        backing->ops->close(backing);
    }
    if (result < 0)
        return fail(path, &error, result);
    if (call->options[OPTION_JSON])
        return print_json(json_pack("{sI}", "epoch", (json_int_t)epoch));
    text_put_quoted(stdout, path);
    printf(": is now the active side, with epoch %" PRIu64 "\n", epoch);
    return STATUS_DONE;
}
