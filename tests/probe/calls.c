/* Prints a transcript of seeded system calls by several users, which must read the same on any
 * POSIX filesystem. The tests use it to compare vofs with ext4. */
#include "base/bytes.h"
#include "base/crc.h"
#include "tests/probe/probe.h"

#include <grp.h>
#include <linux/capability.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>

enum {
    IDS = 3, /* users and groups, from root */
    FILE_BYTES_MAX = 40000,
    RECENT_SECONDS = 1700000000,
    FAR_SECONDS = 2100000000,
};

static const char *const xattrs[] = {"user.a", "trusted.a", "security.capability",
                                     "system.posix_acl_access", "system.posix_acl_default"};
static struct random dice;
static uint8_t bytes[FILE_BYTES_MAX];

static uint32_t roll(uint32_t sides)
{
    return random_below(&dice, sides);
}

static struct path any_path(void)
{
    static const char *const paths[] = {"a", "b", "c", "a/a", "a/b", "a/c", "b/a", "b/b", "a/a/a"};
    return path_of("%s", paths[roll(COUNT_OF(paths))]);
}

/* Most of the modes are permissive, or few calls would succeed. */
static mode_t any_mode(void)
{
    mode_t mode = roll(010000);
    return mode | (roll(2) ? 0777 : 0700);
}

static void put_entry(uint8_t **at, uint16_t tag, uint32_t id)
{
    put_u16(at, tag);
    put_u16(at, (uint16_t)(roll(2) ? 7 : roll(8)));
    put_u32(at, id);
}

static size_t any_acl(uint8_t *acl)
{
    uint8_t *at = acl;
    uint32_t extras = roll(5);
    put_u32(&at, POSIX_ACL_XATTR_VERSION);
    put_entry(&at, ACL_USER_OBJ, UINT32_MAX);
    if (extras & 1)
        put_entry(&at, ACL_USER, roll(IDS));
    put_entry(&at, ACL_GROUP_OBJ, UINT32_MAX);
    if (extras & 2)
        put_entry(&at, ACL_GROUP, roll(IDS));
    if (extras != 0)
        put_entry(&at, ACL_MASK, UINT32_MAX);
    put_entry(&at, ACL_OTHER, UINT32_MAX);
    return (size_t)(at - acl);
}

static int set_any_xattr(const char *path)
{
    const char *name = xattrs[roll(COUNT_OF(xattrs))];
    if (strncmp(name, "system.", strlen("system.")) == 0)
        return lsetxattr(path, name, bytes, any_acl(bytes), 0);
    struct vfs_cap_data capability = {VFS_CAP_REVISION_2, {{1 + roll(9), 0}}};
    return lsetxattr(path, name, &capability, sizeof capability, (int)roll(3));
}

static int use_content(int fd, int other)
{
    static const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
                                FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE,
                                FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE};
    off_t offset = roll(FILE_BYTES_MAX / 2);
    size_t length = 1 + roll(FILE_BYTES_MAX / 4);
    random_fill(&dice, bytes, length);
    switch (roll(5)) {
    case 0:
        return (int)pwrite(fd, bytes, length, offset);
    case 1:
        return ftruncate(fd, offset);
    case 2:
        return fallocate(fd, modes[roll(COUNT_OF(modes))], offset, (off_t)length);
    case 3:
        return (int)copy_file_range(other, NULL, fd, &offset, length, 0);
    default:
        return (int)pread(fd, bytes, length, offset);
    }
}

static int open_and_use(const char *path, const char *other_path)
{
    static const int extras[] = {0,       O_CREAT,  O_CREAT, O_CREAT | O_EXCL,
                                 O_TRUNC, O_APPEND, O_SYNC,  O_NOFOLLOW};
    int flags = O_NONBLOCK | (int)roll(3);
    flags |= extras[roll(COUNT_OF(extras))];
    int fd = open(path, flags, any_mode());
    if (fd < 0)
        return -1;
    int other = open(other_path, O_RDONLY | O_NONBLOCK);
    int result = use_content(fd, other);
    int error = errno;
    close(fd);
    close(other);
    errno = error;
    return result;
}

static int set_any_times(const char *path)
{
    struct timespec times[2];
    for (size_t i = 0; i < COUNT_OF(times); i++) {
        times[i].tv_sec =
            roll(2) ? -(time_t)roll(INT32_MAX) : (time_t)FAR_SECONDS + roll(UINT32_MAX);
        times[i].tv_nsec = roll(3) ? roll(NS_PER_S) : roll(2) ? UTIME_NOW : UTIME_OMIT;
    }
    return utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW);
}

static int make_any_node(const char *path)
{
    static const mode_t types[] = {S_IFREG, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK};
    mode_t type = types[roll(COUNT_OF(types))];
    return mknod(path, type | any_mode(), makedev(4000, 1 + roll(1000000))); /* no driver has it */
}

static int make_unnamed_and_link(const char *directory, const char *path)
{
    int fd = open(directory, O_TMPFILE | O_RDWR | (roll(4) ? 0 : O_EXCL), any_mode());
    if (fd < 0)
        return -1;
    (void)use_content(fd, fd);
    int result = linkat(fd, "", AT_FDCWD, path, AT_EMPTY_PATH);
    int error = errno;
    close(fd);
    errno = error;
    return result;
}

/* A whiteout is never asked for over a directory. If that is not empty, ext4 fails, and yet changes
 * the time of the source's directory. */
static int rename_somehow(const char *from, const char *to)
{
    struct stat target;
    bool leaves_whiteout = roll(3) == 0 && (lstat(to, &target) < 0 || !S_ISDIR(target.st_mode));
    return renameat2(AT_FDCWD, from, AT_FDCWD, to,
                     roll(3) | (leaves_whiteout ? RENAME_WHITEOUT : 0));
}

static int call(uint32_t which, const char *path, const char *other)
{
    uid_t owner = roll(IDS + 1) - 1;
    switch (which) {
    case 0:
        return mkdir(path, any_mode());
    case 1:
        return make_any_node(path);
    case 2:
        return roll(2) ? symlink(other, path) : link(other, path);
    case 3:
        return unlink(path);
    case 4:
        return rmdir(path);
    case 5:
        return rename_somehow(other, path);
    case 6:
        return chmod(path, any_mode());
    case 7:
        /* At least one id is given. With neither, the result would depend on whether the last close
         * has reached the daemon. */
        return lchown(path, owner, owner == (uid_t)-1 ? roll(IDS) : roll(IDS + 1) - 1);
    case 8:
        return set_any_times(path);
    case 9:
    case 10:
        return set_any_xattr(path);
    case 11:
        return lremovexattr(path, xattrs[roll(COUNT_OF(xattrs))]);
    case 12:
        return (int)llistxattr(path, NULL, 0);
    case 13:
        return faccessat(AT_FDCWD, path, (int)roll(8), AT_EACCESS);
    case 14:
        return truncate(path, roll(2) ? 0 : roll(FILE_BYTES_MAX));
    case 15:
        return make_unnamed_and_link(roll(2) ? "." : other, path);
    default:
        return open_and_use(path, other);
    }
}

static void print_time(struct timespec time)
{
    if (time.tv_sec > RECENT_SECONDS && time.tv_sec < FAR_SECONDS)
        printf(" now");
    else
        printf(" %jd.%09ld", (intmax_t)time.tv_sec, time.tv_nsec);
}

static void describe(const char *path)
{
    struct stat status;
    if (lstat(path, &status) < 0)
        return;
    printf(" | %s %o %u:%u %ju %jx", path, status.st_mode, status.st_uid, status.st_gid,
           (uintmax_t)status.st_nlink, (uintmax_t)status.st_rdev);
    print_time(status.st_atim);
    print_time(status.st_mtim);
    int fd = S_ISREG(status.st_mode) ? open(path, O_RDONLY) : -1;
    ssize_t length =
        fd >= 0 ? read(fd, bytes, sizeof bytes) : readlink(path, (char *)bytes, sizeof bytes);
    if (length >= 0)
        printf(" %jd=%x", (intmax_t)status.st_size, crc32c(0, bytes, (uint32_t)length));
    close(fd);
    for (size_t i = 0; i < COUNT_OF(xattrs); i++)
        if ((length = lgetxattr(path, xattrs[i], bytes, sizeof bytes)) >= 0)
            printf(" %s=%x", xattrs[i], crc32c(0, bytes, (uint32_t)length));
}

static void take_turn(void)
{
    uid_t user = roll(2) ? 0 : roll(IDS);
    gid_t groups[] = {roll(IDS), roll(IDS)};
    uint32_t which = roll(21);
    struct path path = any_path();
    struct path other = any_path();
    umask(roll(2) ? 0 : roll(0100));
    must(setgroups(1, groups + 1) == 0 && setegid(groups[0]) == 0 && seteuid(user) == 0, "seteuid");
    int result = call(which, path.text, other.text);
    printf("%u:%u,%u call %u: %d %s", user, groups[0], groups[1], which, result,
           result < 0 ? strerrorname_np(errno) : "");
    must(seteuid(0) == 0, "seteuid");
    describe(path.text);
    describe(other.text);
    putchar('\n');
}

/* calls DIRECTORY SEEDS CALLS: each seed gets a directory of its own inside DIRECTORY. */
void probe_calls(char **words)
{
    must(chdir(words[0]) == 0, words[0]);
    for (uint64_t seed = 1; seed <= number(words[1]); seed++) {
        struct path name = path_of("%ju", (uintmax_t)seed);
        umask(0);
        must(mkdir(name.text, seed % 2 ? 0777 : 01777) == 0 && chdir(name.text) == 0, name.text);
        must(mkdir("a", 0777) == 0 && mkdir("b", 0777) == 0 && mknod("c", 0666, 0) == 0 &&
                 mknod("a/b", 0666, 0) == 0 && mknod("a/c", 0666, 0) == 0 &&
                 mknod("b/a", 0666, 0) == 0,
             name.text);
        dice = (struct random){seed};
        for (uint64_t turn = 0; turn < number(words[2]); turn++) {
            printf("%s ", name.text);
            take_turn();
        }
        must(chdir("..") == 0, "..");
    }
}
