#include "fuse/process/options.h"

#include "base/arith.h"
#include "base/instant.h"
#include "base/slip.h"
#include "base/text.h"

#include <errno.h>
#include <fuse_opt.h>
#include <stdlib.h>
#include <string.h>

#define FSNAME "fsname="
#define TIMEOUT_S_MAX 3600
#define RETENTION_NS_MAX (3650 * NS_PER_DAY)

/* In these lists, one that ends in = or - stands for all that start so. */
static const char *const passed_on[] = {
    "ro",          "rw",         "dev",          "nodev",       "suid",        "nosuid",
    "exec",        "noexec",     "sync",         "async",       "dirsync",     "noatime",
    "allow_other", "allow_root", "auto_unmount", "debug",       FSNAME,        "subtype=",
    "max_read=",   "context=",   "fscontext=",   "defcontext=", "rootcontext="};

/* Those that take() reads itself. */
static const char *const own[] = {"passfile=",       "mirror=",   "mirror_key=", "mirror_mode=",
                                  "mirror_timeout=", "forecast=", "retention=",  "salvage",
                                  "history=",        "container="};

/* What is meant for mount(8), what always holds, and what makes no difference without atime. */
static const char *const ignored[] = {
    "",           "defaults",   "auto",       "noauto",       "user",        "user=",
    "users",      "nouser",     "owner",      "group",        "nofail",      "_netdev",
    "comment=",   "x-",         "X-",         "silent",       "loud",        "default_permissions",
    "acl",        "user_xattr", "discard",    "nodiscard",    "iversion",    "noiversion",
    "auto_cache", "nonempty",   "big_writes", "kernel_cache", "use_ino",     "atime",
    "diratime",   "nodiratime", "relatime",   "norelatime",   "strictatime", "nostrictatime",
    "lazytime",   "nolazytime"};

static bool is(const char *option, const char *pattern)
{
    size_t length = strlen(pattern);
    bool is_open = length > 0 && strchr("=-", pattern[length - 1]);
    return strncmp(option, pattern, length + !is_open) == 0;
}

static bool is_among(const char *option, const char *const *list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (is(option, list[i]))
            return true;
    return false;
}

/* Copies one option to `option`, and returns the rest of the list, or NULL after the last. */
static const char *next_option(const char *list, char *option)
{
    for (; *list != '\0' && *list != ','; list++) {
        if (list[0] == '\\' && list[1] != '\0')
            list++;
        *option++ = *list;
    }
    *option = '\0';
    return *list == ',' ? list + 1 : NULL;
}

static int refuse(const char *option, const char *cause, struct error *error)
{
    return error_set(error, -EINVAL, "the mount option '%.*s' %s", (int)strcspn(option, "="),
                     option, cause);
}

/* One with a value is no slip for one that takes none: whoever gives uid= does not mean suid. */
static const char *closest(const char *option, const char *const *list, size_t count)
{
    const char *best = NULL;
    uint64_t least = SLIP_FAR;
    for (size_t i = 0; i < count; i++) {
        uint64_t distance = slip_distance(option, strcspn(option, "="), list[i]);
        bool fits = distance == 0 || !strchr(option, '=') || strchr(list[i], '=');
        if (fits && distance < least) {
            best = list[i];
            least = distance;
        }
    }
    return best;
}

static int refuse_unknown(const char *option, struct error *error)
{
    const char *meant = closest(option, own, COUNT_OF(own));
    if (!meant)
        meant = closest(option, passed_on, COUNT_OF(passed_on));
    const char *shown = text_is_printable(option) ? option : "?";
    return meant ? error_set(error, -EINVAL, "unknown mount option '%s'; did you mean '%s'?", shown,
                             meant)
                 : error_set(error, -EINVAL, "unknown mount option '%s'; 'man vofs' lists them",
                             shown);
}

static int pass_on(const char *option, const char *value, struct mount_options *options,
                   struct error *error)
{
    if (value && value[0] == '\0')
        return refuse(option, "needs a value", error);
    if (value && is(option, "max_read=")) {
        char *end;
        unsigned long long bytes = strtoull(value, &end, 10);
        if (*end != '\0' || bytes < STORE_BLOCK_BYTES || bytes > UINT32_MAX)
            return refuse(option, "takes a number of bytes, from 4096 up", error);
        options->max_read = (uint32_t)bytes;
    }
    if (is(option, "ro") || is(option, "rw"))
        options->read_only = is(option, "ro");
    if (is(option, "sync") || is(option, "dirsync"))
        options->syncs_names = true;
    options->admits_others |= is(option, "allow_other") || is(option, "allow_root");
    return fuse_opt_add_opt_escaped(&options->for_kernel, option) == 0 ? 0 : -ENOMEM;
}

static int take_forecast(const char *option, const char *value, struct media_policy *policy,
                         struct error *error)
{
    for (policy->model = FORECAST_LINEAR; policy->model <= FORECAST_OFF; policy->model++)
        if (strcmp(value, forecast_model_name(policy->model)) == 0)
            return 0;
    return refuse(option, "takes linear, exponential or off", error);
}

static int take_path(const char *option, const char *value, char path[PATH_MAX],
                     struct error *error)
{
    if (value[0] == '\0' || strlen(value) >= PATH_MAX)
        return refuse(option, "takes the path of a file", error);
    snprintf(path, PATH_MAX, "%s", value);
    return 0;
}

static int take_mirror(const char *option, const char *value, struct mirror_config *mirror,
                       struct error *error)
{
    if (is(option, "mirror="))
        return text_is_printable(value) && address_parse(value, &mirror->address)
                   ? 0
                   : refuse(option, "takes HOST:PORT", error);
    if (is(option, "mirror_mode=")) {
        mirror->is_strict = is(value, "strict");
        return mirror->is_strict || is(value, "default")
                   ? 0
                   : refuse(option, "takes strict or default", error);
    }
    char *end;
    unsigned long seconds = strtoul(value, &end, 10);
    if (seconds < 1 || seconds > TIMEOUT_S_MAX || !(is(end, "") || is(end, "s")))
        return refuse(option, "takes seconds, from 1 to 3600", error);
    mirror->timeout_ns = (int64_t)seconds * NS_PER_S;
    return 0;
}

static int check_mirror(const struct mount_options *options, struct error *error)
{
    bool has_mirror = options->mirror.address.host[0] != '\0';
    if (has_mirror && options->mirror_key[0] == '\0')
        return refuse("mirror", "needs mirror_key=KEYFILE too", error);
    if (!has_mirror && (options->mirror_key[0] != '\0' || options->mirror.is_strict))
        return refuse(options->mirror.is_strict ? "mirror_mode" : "mirror_key",
                      "needs mirror=HOST:PORT too", error);
    return 0;
}

static int take(const char *option, struct mount_options *options, struct error *error)
{
    const char *equals = strchr(option, '=');
    const char *value = equals ? equals + 1 : "";
    if (is_among(option, passed_on, COUNT_OF(passed_on)))
        return pass_on(option, equals ? value : NULL, options, error);
    if (is(option, "passfile="))
        return take_path(option, value, options->passfile, error);
    if (is(option, "mirror_key="))
        return take_path(option, value, options->mirror_key, error);
    if (is(option, "mirror=") || is(option, "mirror_mode=") || is(option, "mirror_timeout="))
        return take_mirror(option, value, &options->mirror, error);
    if (is(option, "forecast="))
        return take_forecast(option, value, &options->policy, error);
    if (is(option, "retention=")) {
        if (!duration_parse(value, &options->policy.retention_ns) ||
            options->policy.retention_ns > RETENTION_NS_MAX)
            return refuse(option, "takes a time such as 90d or 12w, up to 3650 days", error);
    } else if (is(option, "salvage")) {
        options->salvages = true;
    } else if (is(option, "sloppy")) {
        options->is_sloppy = true;
    } else if (is(option, "history=")) {
        options->forgets = is(value, "off");
        if (!options->forgets && !is(value, "on"))
            return refuse(option, "takes on or off", error);
    } else if (is(option, "container=")) {
        if (!store_name_is_valid(value))
            return refuse(option,
                          "takes a name of 1 to 255 bytes, with no slash, control character, or "
                          "leading dot or dash",
                          error);
        snprintf(options->container, sizeof options->container, "%s", value);
    } else if (!options->is_sloppy && !is_among(option, ignored, COUNT_OF(ignored))) {
        return refuse_unknown(option, error);
    }
    return 0;
}

int options_make_read_only(struct mount_options *options)
{
    return pass_on("ro", NULL, options, &(struct error){0});
}

int options_parse(const char *list, const char *image, struct mount_options *options,
                  struct error *error)
{
    *options = (struct mount_options){.policy = MEDIA_POLICY_DEFAULT,
                                      .mirror.timeout_ns = MIRROR_TIMEOUT_NS_DEFAULT,
                                      .container = STORE_FIRST_CONTAINER,
                                      .for_kernel = strdup("default_permissions,subtype=vofs")};
    size_t size = sizeof FSNAME + strlen(image) + strlen(list);
    char *option = malloc(size);
    int result = -ENOMEM;
    if (option && options->for_kernel) {
        snprintf(option, size, FSNAME "%s", image);
        result = take(option, options, error);
    }
    while (result == 0 && list) {
        list = next_option(list, option);
        result = take(option, options, error);
    }
    free(option);
    if (result == 0)
        result = check_mirror(options, error);
    return result == 0 && options->salvages ? options_make_read_only(options) : result;
}
