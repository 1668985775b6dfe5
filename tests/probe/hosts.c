/* Stand-ins for hosts and peers that are not at hand. */
#include "backing/backing.h"
#include "mirror/wire/link.h"
#include "tests/probe/probe.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

static void run_filtered(struct sock_fprog filter, char **command)
{
    must(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
             prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0,
         "seccomp");
    execvp(command[0], command);
    must(false, command[0]);
}

/* forbid CALL COMMAND...: runs the command on a host where that system call gives EPERM. */
void probe_forbid(char **words)
{
    static const struct {
        const char *name;
        uint32_t number;
    } calls[] = {
        {"unshare", SYS_unshare}, {"mount", SYS_mount}, {"landlock", SYS_landlock_create_ruleset}};
    size_t i = 0;
    while (strcmp(calls[i].name, words[0]) != 0)
        expect(++i < COUNT_OF(calls), "no such call");
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls[i].number, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    run_filtered((struct sock_fprog){COUNT_OF(steps), steps}, words + 1);
}

/* like-nfs COMMAND...: runs the command with the fallocate of NFS 4.2, which takes mode 0 and the
 * punching of holes, and nothing else. */
void probe_like_nfs(char **words)
{
    enum {
        LOW_HALF = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0
    };
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_fallocate, 0, 4),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1]) + LOW_HALF),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 0, 2, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1, 0),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EOPNOTSUPP),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    run_filtered((struct sock_fprog){COUNT_OF(steps), steps}, words);
}

/* reserve FILE: has the host set space aside for all of the file, as for a part of an image. */
void probe_reserve(char **words)
{
    struct backing *backing;
    expect(backing_open_path(words[0], BACKING_WRITE, &backing, &(struct error){0}) == 0,
           "cannot open it");
    int result = backing->ops->reserve(backing, 0, backing->size_bytes);
    backing->ops->close(backing);
    expect(result == 0, "%s", strerror(-result));
}

/* lease FILE: takes a lease on the file as a file server does, and prints "held". When another
 * program opens the file it prints "wanted", and lets go only at the end of standard input. */
void probe_lease(char **words)
{
    sigset_t breaks;
    sigemptyset(&breaks);
    sigaddset(&breaks, SIGIO);
    pthread_sigmask(SIG_BLOCK, &breaks, NULL);
    int fd = open(words[0], O_RDWR);
    must(fd >= 0 && fcntl(fd, F_SETLEASE, F_WRLCK) == 0, words[0]);
    dprintf(STDOUT_FILENO, "held\n");
    sigwait(&breaks, &(int){0});
    dprintf(STDOUT_FILENO, "wanted\n");
    while (read(STDIN_FILENO, &(char){0}, 1) > 0)
        continue;
}

/* old-mirror KEYFILE: listens on a port of 127.0.0.1, prints the port, and greets each peer as a
 * mirror that knows only protocol 1. Prints "hello" for each connection on which it receives a
 * message. */
void probe_old_mirror(char **words)
{
    enum {
        NEWEST_PROTOCOL_OFFSET = 10
    };
    struct env env = env_system();
    struct error error = {0};
    struct mirror_key *key;
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {0}};
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    expect(mirror_key_load(words[0], &key, &error) == 0, "%s", error.text);
    must(bind(listener, (struct sockaddr *)&address, sizeof address) == 0 &&
             listen(listener, 1) == 0 &&
             getsockname(listener, (struct sockaddr *)&address, &(socklen_t){sizeof address}) == 0,
         "listen");
    dprintf(STDOUT_FILENO, "%d\n", ntohs(address.sin_port));
    for (struct link link; link_open(&link, accept(listener, NULL, NULL), key, true, &env) == 0;
         link_close(&link)) {
        link.channel.greeting[NEWEST_PROTOCOL_OFFSET] = 1;
        ((uint8_t *)link.channel.outgoing.data)[NEWEST_PROTOCOL_OFFSET] = 1;
        while (link.channel.inbox.length == 0 && link_flush(&link) == 0 &&
               link_receive(&link, &error) == 0)
            continue;
        if (link.channel.inbox.length > 0)
            dprintf(STDOUT_FILENO, "hello\n");
    }
}
