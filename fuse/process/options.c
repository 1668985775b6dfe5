#include "fuse/process/options.h"

#include "api/mount_options.h"
#include "base/arith.h"
#include "base/datetime.h"
#include "base/edit_distance.h"
#include "base/error.h"
#include "base/text.h"
#include "fs/fs.h"
#include "fuse/process/owner_map.h"
#include "mirror/address.h"
#include "mirror/config.h"

#include <errno.h>
#include <fuse_opt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TIMEOUT_S_MAX 3600
#define RETENTION_NS_MAX (3650 * NS_PER_DAY)

struct parser {
    struct mount_options *options;
    struct error *error;
    bool is_sloppy; /* unknown options are passed over from here on */
    char *unclosed; /* the start of an SELinux option whose closing quote is yet to come, or NULL */
    int result;
};

static int refuse(const char *option, const char *cause, struct error *error)
{
    return error_set(error, -EINVAL, "the mount option '%.*s' %s", (int)strcspn(option, "="),
                     option, cause);
}

/* Returns the option that was most likely meant, or NULL. One with a value is no typo for one that
 * takes none: whoever gives sid= does not mean suid. */
static const char *closest(const char *option)
{
    const char *best = NULL;
    uint64_t least = EDIT_DISTANCE_FAR;
    for (const struct mount_option *row = mount_options; row->name; row++) {
        uint64_t distance = edit_distance(option, strcspn(option, "="), row->name);
        bool fits = distance == 0 || !strchr(option, '=') || strchr(row->name, '=');
        if (row->kind != MOUNT_IGNORED && fits && distance < least) {
            best = row->name;
            least = distance;
        }
    }
    return best;
}

static int refuse_unknown(const char *option, struct error *error)
{
    const char *meant = closest(option);
    const char *shown = text_is_printable(option) ? option : "?";
    return meant ? error_set(error, -EINVAL, "unknown mount option '%s'; did you mean '%s'?", shown,
                             meant)
                 : error_set(error, -EINVAL, "unknown mount option '%s'; 'man vofs' lists them",
                             shown);
}

static int pass_on(struct mount_options *options, const char *option)
{
    return fuse_opt_add_opt_escaped(&options->for_kernel, option) == 0 ? 0 : -ENOMEM;
}

static int take_for_kernel(enum mount_option_kind kind, const char *option, const char *value,
                           struct mount_options *options, struct error *error)
{
    if (strchr(option, '=') && value[0] == '\0')
        return refuse(option, "needs a value", error);
    if (kind == MOUNT_MAX_READ) {
        char *end;
        unsigned long long bytes = strtoull(value, &end, 10);
        if (*end != '\0' || bytes < STORE_BLOCK_BYTES || bytes > UINT32_MAX)
            return refuse(option, "takes a number of bytes, from 4096 up", error);
        options->max_read = (uint32_t)bytes;
    }
    if (kind == MOUNT_READ_ONLY || kind == MOUNT_READ_WRITE)
        options->read_only = kind == MOUNT_READ_ONLY;
    options->syncs_names |= kind == MOUNT_SYNC;
    options->admits_others |= kind == MOUNT_ALLOW_OTHERS;
    return pass_on(options, option);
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

static int take_timeout(const char *option, const char *value, int64_t *ns, struct error *error)
{
    char *end;
    unsigned long seconds = strtoul(value, &end, 10);
    if (seconds < 1 || seconds > TIMEOUT_S_MAX || (*end != '\0' && strcmp(end, "s") != 0))
        return refuse(option, "takes seconds, from 1 to 3600", error);
    *ns = (int64_t)seconds * NS_PER_S;
    return 0;
}

static int take_id(const char *option, const char *value, uint32_t *id, struct error *error)
{
    unsigned long long number = strtoull(value, NULL, 10);
    if (value[0] == '\0' || value[strspn(value, "0123456789")] != '\0' || number >= NO_ID)
        return refuse(option, "takes a number from 0 to 4294967294; 'id' prints yours", error);
    *id = (uint32_t)number;
    return 0;
}

static int take_container(const char *option, const char *value, struct mount_options *options,
                          struct error *error)
{
    if (!store_name_is_valid(value))
        return refuse(option,
                      "takes a name of 1 to 255 bytes, with no slash, control character, or "
                      "leading dot or dash",
                      error);
    snprintf(options->container, sizeof options->container, "%s", value);
    return 0;
}

static int check_mirror(const struct mount_options *options, struct error *error)
{
    bool has_mirror = options->mirror.address.host[0] != '\0';
    if (has_mirror && options->mirror_key[0] == '\0')
        return refuse("mirror", "needs mirror_key=KEYFILE too", error);
    if (has_mirror && options->grows)
        return refuse(
            "grow",
            "does not go with a mirror, which the store would outgrow; use 'vofs grow' on both",
            error);
    if (!has_mirror && (options->mirror_key[0] != '\0' || options->mirror.is_strict))
        return refuse(options->mirror.is_strict ? "mirror_mode" : "mirror_key",
                      "needs mirror=HOST:PORT too", error);
    return 0;
}

static int take(struct parser *parser, const char *option)
{
    struct mount_options *options = parser->options;
    struct error *error = parser->error;
    const struct mount_option *row = mount_option_find(option);
    const char *value = strchr(option, '=') ? strchr(option, '=') + 1 : "";
    if (!row)
        return parser->is_sloppy ? 0 : refuse_unknown(option, error);
    switch (row->kind) {
    case MOUNT_IGNORED:
        return 0;
    case MOUNT_SALVAGE:
        options->salvages = true;
        return 0;
    case MOUNT_HISTORY:
        options->history_is_off = strcmp(value, "off") == 0;
        return options->history_is_off || strcmp(value, "on") == 0
                   ? 0
                   : refuse(option, "takes on or off", error);
    case MOUNT_GROW:
        options->grows = true;
        return 0;
    case MOUNT_CONTAINER:
        return take_container(option, value, options, error);
    case MOUNT_PASSFILE:
        return take_path(option, value, options->passfile, error);
    case MOUNT_UID:
        return take_id(option, value, &options->shown_owner.uid, error);
    case MOUNT_GID:
        return take_id(option, value, &options->shown_owner.gid, error);
    case MOUNT_MIRROR:
        return text_is_printable(value) && address_parse(value, &options->mirror.address)
                   ? 0
                   : refuse(option, "takes HOST:PORT", error);
    case MOUNT_MIRROR_KEY:
        return take_path(option, value, options->mirror_key, error);
    case MOUNT_MIRROR_MODE:
        options->mirror.is_strict = strcmp(value, "strict") == 0;
        return options->mirror.is_strict || strcmp(value, "default") == 0
                   ? 0
                   : refuse(option, "takes strict or default", error);
    case MOUNT_MIRROR_TIMEOUT:
        return take_timeout(option, value, &options->mirror.timeout_ns, error);
    case MOUNT_FORECAST:
        return take_forecast(option, value, &options->policy, error);
    case MOUNT_RETENTION:
        return duration_parse(value, &options->policy.retention_ns) &&
                       options->policy.retention_ns <= RETENTION_NS_MAX
                   ? 0
                   : refuse(option, "takes a time such as 90d or 12w, up to 3650 days", error);
    case MOUNT_SLOPPY:
        parser->is_sloppy = true;
        return 0;
    case MOUNT_SYMFOLLOW:
    case MOUNT_NOSYMFOLLOW:
        options->refuses_symlinks = row->kind == MOUNT_NOSYMFOLLOW;
        return 0;
    default:
        return take_for_kernel(row->kind, option, value, options, error);
    }
}

/* Whether it is an SELinux option whose value has an opening quote, but no closing one. */
static bool is_unclosed(const char *option)
{
    const struct mount_option *row = mount_option_find(option);
    return row && row->kind == MOUNT_SELINUX && option[strlen(row->name)] == '"' &&
           !strchr(option + strlen(row->name) + 1, '"');
}

/* libfuse calls this for each part between commas. It knows nothing of quotes, so the parts of
 * context="a:c1,c2" are joined again here. */
static int take_part(void *context, const char *part, int key, struct fuse_args *unused)
{
    struct parser *parser = context;
    parser->result = fuse_opt_add_opt(&parser->unclosed, part) == 0 ? 0 : -ENOMEM;
    if (parser->result == 0 && !is_unclosed(parser->unclosed)) {
        parser->result = take(parser, parser->unclosed);
        free(parser->unclosed);
        parser->unclosed = NULL;
    }
    return parser->result < 0 ? -1 : 0;
}

static int take_list(struct parser *parser, const char *list)
{
    struct fuse_args args = FUSE_ARGS_INIT(0, NULL);
    bool is_parsed = fuse_opt_add_arg(&args, "vofs") == 0 && fuse_opt_add_arg(&args, "-o") == 0 &&
                     fuse_opt_add_arg(&args, list) == 0 &&
                     fuse_opt_parse(&args, parser, NULL, take_part) == 0;
    fuse_opt_free_args(&args);
    int result = parser->result < 0 ? parser->result
                 : !is_parsed       ? -ENOMEM
                 : parser->unclosed
                     ? refuse(parser->unclosed, "lacks its closing quote", parser->error)
                     : 0;
    free(parser->unclosed);
    return result;
}

int options_make_read_only(struct mount_options *options)
{
    options->read_only = true;
    return pass_on(options, "ro");
}

int options_ignore_set_ids(struct mount_options *options)
{
    return pass_on(options, "nosuid");
}

int options_parse(const char *list, const char *image, struct mount_options *options,
                  struct error *error)
{
    *options =
        (struct mount_options){.policy = MEDIA_POLICY_DEFAULT,
                               .shown_owner = {NO_ID, NO_ID},
                               .mirror.timeout_ns = MIRROR_TIMEOUT_NS_DEFAULT,
                               .container = STORE_FIRST_CONTAINER,
                               .for_kernel = strdup("default_permissions,noatime,subtype=vofs")};
    char *source;
    if (!options->for_kernel || asprintf(&source, "fsname=%s", image) < 0)
        return -ENOMEM;
    int result = pass_on(options, source);
    free(source);
    if (result == 0)
        result = take_list(&(struct parser){.options = options, .error = error}, list);
    if (result == 0)
        result = check_mirror(options, error);
    return result == 0 && options->salvages ? options_make_read_only(options) : result;
}
