#include "src/confine/filter.h"

#include "base/arith.h"
#include "base/file.h"
#include "src/cli/paths.h"
#include "src/confine/policy.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/fs.h>
#include <linux/seccomp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The filter supports only these architectures. It relies on their being little-endian, so that the
 * low half of an argument comes first. */
#if defined(__x86_64__)
#define OWN_ARCHITECTURE AUDIT_ARCH_X86_64
#elif defined(__AARCH64EL__)
#define OWN_ARCHITECTURE AUDIT_ARCH_AARCH64
#elif defined(__riscv)
#define OWN_ARCHITECTURE AUDIT_ARCH_RISCV64
#else
#define OWN_ARCHITECTURE 0
#endif

enum {
    NONE = -1,
    /* System calls that older headers lack. Each has the same number on all these architectures. */
    CALL_FCHMODAT2 = 452,
    CALL_SETXATTRAT = 463,
    CALL_REMOVEXATTRAT = 466,
    CALL_FILE_SETATTR = 469,
    FIRST_X32_CALL = 0x40000000,
    PROGRAM_MAX = 128,
};

/* The system calls that the filter intercepts. `descriptor`, `path` and `flags` are the positions
 * of the arguments that identify the file, or NONE. */
static const struct call_form {
    uint32_t number;
    int8_t descriptor, path, flags;
    bool stops_at_symlink;
} forms[] = {
#ifdef SYS_chmod
    {SYS_chmod, NONE, 0, NONE, false},
    {SYS_chown, NONE, 0, NONE, false},
    {SYS_lchown, NONE, 0, NONE, true},
    {SYS_utime, NONE, 0, NONE, false},
    {SYS_utimes, NONE, 0, NONE, false},
    {SYS_futimesat, 0, 1, NONE, false},
#endif
    {SYS_truncate, NONE, 0, NONE, false}, /* Landlock covers it only from Linux 6.2 */
    {SYS_setxattr, NONE, 0, NONE, false},
    {SYS_lsetxattr, NONE, 0, NONE, true},
    {SYS_removexattr, NONE, 0, NONE, false},
    {SYS_lremovexattr, NONE, 0, NONE, true},
    {SYS_fchmod, 0, NONE, NONE, false},
    {SYS_fchown, 0, NONE, NONE, false},
    {SYS_fsetxattr, 0, NONE, NONE, false},
    {SYS_fremovexattr, 0, NONE, NONE, false},
    {SYS_fchmodat, 0, 1, NONE, false},
    {SYS_fchownat, 0, 1, 4, false},
    {SYS_utimensat, 0, 1, 3, false},
    {CALL_FCHMODAT2, 0, 1, 3, false},
    {CALL_SETXATTRAT, 0, 1, 2, false},
    {CALL_REMOVEXATTRAT, 0, 1, 2, false},
    {CALL_FILE_SETATTR, 0, 1, 4, false},
    {SYS_ioctl, 0, NONE, NONE, false}, /* only the requests of chattr(1) */
};

struct program {
    struct sock_filter steps[PROGRAM_MAX];
    unsigned short length;
};

static void add(struct program *program, uint16_t code, uint32_t value, uint8_t skip_unless)
{
    program->steps[program->length++] = (struct sock_filter){code, 0, skip_unless, value};
}

static void add_load(struct program *program, size_t offset)
{
    add(program, BPF_LD | BPF_W | BPF_ABS, (uint32_t)offset, 0);
}

static void add_return(struct program *program, uint32_t verdict)
{
    add(program, BPF_RET | BPF_K, verdict, 0);
}

static void add_return_if(struct program *program, uint32_t value, uint32_t verdict)
{
    add(program, BPF_JMP | BPF_JEQ | BPF_K, value, 1);
    add_return(program, verdict);
}

/* Adds a rule for the system call `call`: the verdict is `if_so` if the given argument has one of
 * two values, and `if_not` otherwise. */
static void add_argument_check(struct program *program, uint32_t call, size_t argument,
                               const uint32_t values[2], uint32_t if_so, uint32_t if_not)
{
    add(program, BPF_JMP | BPF_JEQ | BPF_K, call, 6); /* other calls skip the six steps below */
    add_load(program, offsetof(struct seccomp_data, args) + argument * sizeof(uint64_t));
    add_return_if(program, values[0], if_so);
    add_return_if(program, values[1], if_so);
    add_return(program, if_not);
}

/* A program for another architecture numbers its system calls differently, so it is killed.
 * io_uring performs operations that no filter sees, so it fails with ENOSYS. */
int filter_install(bool cuts_network)
{
    if (OWN_ARCHITECTURE == 0)
        return -ENOSYS;
    struct program program = {0};
    add_load(&program, offsetof(struct seccomp_data, arch));
    program.steps[program.length++] =
        (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, OWN_ARCHITECTURE, 1, 0);
    add_return(&program, SECCOMP_RET_KILL_PROCESS);
    add_load(&program, offsetof(struct seccomp_data, nr));
    add(&program, BPF_JMP | BPF_JGE | BPF_K, FIRST_X32_CALL, 1);
    add_return(&program, SECCOMP_RET_ERRNO | ENOSYS);
    add_return_if(&program, SYS_io_uring_setup, SECCOMP_RET_ERRNO | ENOSYS);
    if (cuts_network)
        add_argument_check(&program, SYS_socket, 0, (uint32_t[]){AF_UNIX, AF_NETLINK},
                           SECCOMP_RET_ALLOW, SECCOMP_RET_ERRNO | ENETDOWN);
    add_argument_check(&program, SYS_ioctl, 1, (uint32_t[]){FS_IOC_SETFLAGS, FS_IOC_FSSETXATTR},
                       SECCOMP_RET_USER_NOTIF, SECCOMP_RET_ALLOW);
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        add_return_if(&program, forms[i].number, SECCOMP_RET_USER_NOTIF);
    add_return(&program, SECCOMP_RET_ALLOW);
    long listener =
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
                SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV,
                &(struct sock_fprog){program.length, program.steps});
    return listener < 0 ? -errno : (int)listener;
}

static int open_of_process(uint32_t pid, const char *name, int flags)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%u/%s", pid, name);
    int fd = open(path, flags | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

static int read_path(uint32_t pid, uint64_t address, char path[PATH_MAX])
{
    int memory = open_of_process(pid, "mem", O_RDONLY);
    if (memory < 0)
        return memory;
    ssize_t length = pread(memory, path, PATH_MAX, (off_t)address);
    close(memory);
    return length <= 0 ? -EFAULT : memchr(path, '\0', (size_t)length) ? 0 : -ENAMETOOLONG;
}

/* Opens the directory that the intercepted process's path starts from, and removes the matching
 * prefix from `*path`. Prefixes such as /proc/self/ need this, since they would otherwise refer to
 * our own process. */
static int open_start(uint32_t pid, int descriptor, const char **path)
{
    static const char *const own[][2] = {
        {"/proc/self/", "."}, {"/proc/thread-self/", "."}, {"/dev/fd/", "fd"}, {"/", "root"}};
    for (size_t i = 0; i < COUNT_OF(own); i++) {
        if (strncmp(*path, own[i][0], strlen(own[i][0])) == 0) {
            *path += strlen(own[i][0]);
            return open_of_process(pid, own[i][1], O_PATH);
        }
    }
    char name[32] = "cwd";
    if (descriptor != AT_FDCWD)
        snprintf(name, sizeof name, "fd/%d", descriptor);
    int fd = open_of_process(pid, name, O_PATH);
    return fd == -ENOENT ? -EBADF : fd;
}

/* Returns a descriptor of the file that the call would change, or the negative errno that the call
 * would fail with. */
static int open_target(const struct seccomp_notif *call, const struct call_form *form)
{
    const __u64 *arguments = call->data.args;
    char text[PATH_MAX] = "";
    int result = form->path != NONE && arguments[form->path] != 0
                     ? read_path(call->pid, arguments[form->path], text)
                     : 0;
    const char *path = text;
    int descriptor = form->descriptor != NONE ? (int)arguments[form->descriptor] : AT_FDCWD;
    int start = result < 0 ? result : open_start(call->pid, descriptor, &path);
    if (start < 0 || path[0] == '\0')
        return start;
    bool stops = form->stops_at_symlink ||
                 (form->flags != NONE && (arguments[form->flags] & AT_SYMLINK_NOFOLLOW));
    int target = openat(start, path, O_PATH | O_CLOEXEC | (stops ? O_NOFOLLOW : 0));
    result = target < 0 ? -errno : target;
    close(start);
    return result;
}

/* Pipes, sockets and memory files are always writable. They have no path, or only a made-up one. */
static bool is_writable(const struct policy *policy, const char *path)
{
    if (path[0] != '/' || strncmp(path, "/memfd:", strlen("/memfd:")) == 0 ||
        path_within(path, policy->plan->transaction))
        return true;
    return paths_cover(&policy->writable, path) && !paths_cover(&policy->tree_mounts, path) &&
           !paths_cover(&policy->protected_paths, path);
}

/* Returns 0 if the intercepted call may proceed, or the negative errno to fail it with. */
static int check_call(const struct seccomp_notif *call, const struct policy *policy)
{
    const struct call_form *form = forms;
    while (form->number != (uint32_t)call->data.nr && form < forms + COUNT_OF(forms) - 1)
        form++;
    int target = open_target(call, form);
    if (target < 0)
        return target;
    char *path = file_path_of(target);
    int result = !path ? -errno : is_writable(policy, path) ? 0 : -EACCES;
    free(path);
    close(target);
    return result;
}

void filter_answer(int listener, const struct policy *policy)
{
    struct seccomp_notif call = {0};
    if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) < 0)
        return; /* a signal has interrupted the caller */
    int result = check_call(&call, policy);
    struct seccomp_notif_resp answer = {.id = call.id,
                                        .error = result,
                                        .flags =
                                            result == 0 ? SECCOMP_USER_NOTIF_FLAG_CONTINUE : 0};
    (void)ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
}
