/* Delays one reply of a daemon for as long as a test likes, as a busy machine might. */
#include "tests/probe/probe.h"

#include <linux/filter.h>
#include <linux/fuse.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <spawn.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>

enum {
    THREADS_MAX = 256,
    INBOX_BYTES_MIN = 1024 * 1024, /* a smaller read is not the read of a request */
    PAUSE_MS = 2,
    COUNT_LOW_HALF = offsetof(struct seccomp_data, args[2]) +
                     (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? sizeof(uint32_t) : 0),
};

/* The address at which each thread of the daemon has its latest request. */
static struct inbox {
    pid_t thread;
    uint64_t address;
} inboxes[THREADS_MAX];

static int listener;
static sem_t has_listener;

/* The filter applies only to this thread, and to what it starts. */
static void *start_command(void *words)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_write, 3, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_read, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, COUNT_LOW_HALF),
        BPF_JUMP(BPF_JMP | BPF_JGT | BPF_K, INBOX_BYTES_MIN, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    listener = (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
                            &(struct sock_fprog){COUNT_OF(steps), steps});
    must(listener >= 0, "seccomp");
    sem_post(&has_listener);
    pid_t child;
    expect(posix_spawnp(&child, *(char **)words, NULL, NULL, words, environ) == 0, "no command");
    waitpid(child, NULL, 0);
    return NULL;
}

static struct inbox *inbox_of(pid_t thread)
{
    struct inbox *inbox = inboxes;
    while (inbox->thread != 0 && inbox->thread != thread && inbox < inboxes + THREADS_MAX - 1)
        inbox++;
    return inbox;
}

static bool peek(pid_t thread, uint64_t address, void *bytes, size_t length)
{
    return process_vm_readv(thread, &(struct iovec){bytes, length}, 1,
                            &(struct iovec){(void *)(uintptr_t)address, length}, 1,
                            0) == (ssize_t)length;
}

static const char *kind_of(uint32_t opcode)
{
    switch (opcode) {
    case FUSE_LOOKUP:
        return "lookup";
    case FUSE_SETATTR:
        return "setattr";
    case FUSE_LINK:
        return "link";
    case FUSE_CREATE:
        return "create";
    case FUSE_OPEN:
        return "open";
    default:
        return "other";
    }
}

static bool is_to_be_held(const struct seccomp_notif *call)
{
    pid_t thread = (pid_t)call->pid;
    struct fuse_in_header request;
    struct fuse_out_header reply;
    if (call->data.nr == SYS_read) {
        *inbox_of(thread) = (struct inbox){thread, call->data.args[1]};
        return false;
    }
    if (!peek(thread, inbox_of(thread)->address, &request, sizeof request) ||
        !peek(thread, call->data.args[1], &reply, sizeof reply) || reply.unique != request.unique)
        return false;
    bool is_own = access(path_of("/proc/%d/task/%u", thread, request.pid).text, F_OK) == 0;
    return rename(path_of("hold-%s%s", is_own ? "own-" : "", kind_of(request.opcode)).text,
                  "held") == 0;
}

static void resume(uint64_t id)
{
    struct seccomp_notif_resp verdict = {.id = id, .flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE};
    (void)ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &verdict); /* the thread may have ended */
}

/* lag COMMAND...: runs a command that mounts, and ends with the daemon. If a file hold-KIND exists
 * when the daemon answers a request of that kind, the file is renamed to held, and the reply waits
 * until that is removed. For a call that the daemon has made itself, the file is hold-own-KIND. */
void probe_lag(char **words)
{
    pthread_t thread;
    sem_init(&has_listener, 0, 0);
    expect(pthread_create(&thread, NULL, start_command, words) == 0, "no thread");
    pthread_detach(thread);
    sem_wait(&has_listener);
    uint64_t held = 0;
    for (struct pollfd calls = {listener, POLLIN, 0}; !(calls.revents & POLLHUP);) {
        struct seccomp_notif call = {0};
        if (held != 0 && access("held", F_OK) < 0) {
            resume(held);
            held = 0;
        }
        if (poll(&calls, 1, PAUSE_MS) <= 0 || !(calls.revents & POLLIN) ||
            ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) < 0)
            continue;
        if (is_to_be_held(&call))
            held = call.id;
        else
            resume(call.id);
    }
}
