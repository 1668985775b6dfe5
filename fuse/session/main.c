/* vofsd: opens an image and serves it. 'vofs mount' checks the mount point and then runs this. */
#include "base/console.h"
#include "base/env.h"
#include "base/error.h"
#include "base/secret.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/process/guard.h"
#include "fuse/process/options.h"
#include "fuse/process/owner_map.h"
#include "fuse/process/process.h"
#include "fuse/process/residence.h"
#include "fuse/session/serve.h"
#include "fuse/tracking/tracking.h"
#include "mirror/client.h"
#include "mirror/config.h"
#include "mirror/key.h"
#include "mirror/refill_client.h"

#include <errno.h>
#include <signal.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct exit_statuses {
    int usage, failure;
};

static const struct exit_statuses of_vofs = {.usage = 2, .failure = 1};
static const struct exit_statuses of_mount_8 = {.usage = 1, .failure = 32};

static int open_tree(struct daemon *daemon, struct error *error)
{
    const struct mount_options *options = daemon->options;
    if (!store_find_container(daemon->store, STORE_FIRST_CONTAINER))
        return error_set(error, -ENOENT,
                         "holds no tree: its mkfs did not finish, or all of it is destroyed; 'vofs "
                         "mkfs --force' starts anew");
    if (store_status(daemon->store, false).log.losses > 0 && !options->salvages)
        return error_set(error, -EBADMSG, STORE_LOSS_MESSAGE);
    bool is_new = !store_find_container(daemon->store, options->container);
    int result = fs_open(daemon->store, options->container, daemon->owner, &daemon->fs);
    if (result == 0 && is_new)
        console_error(options->container, "is a new container, with an empty tree");
    return fs_explain_open(result, error);
}

/* A set-id bit grants the rights of the owner who set it. Under a map it would grant those of
 * someone who never did, who may even be root. */
static int map_owner(struct daemon *daemon, const struct fs_attr *root)
{
    daemon->owner_map = owner_map_of(root, daemon->options->shown_owner);
    return owner_map_is_in_effect(&daemon->owner_map) ? options_ignore_set_ids(daemon->options) : 0;
}

static int serve_store(struct daemon *daemon, const char *directory, struct error *error)
{
    const struct mount_options *options = daemon->options;
    int result = open_tree(daemon, error);
    if (result < 0)
        return result;
    struct residence *residence = daemon->residence;
    struct fs_attr root;
    result = fs_getattr(daemon->fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, &root);
    if (result < 0)
        error_format(error, "its top directory cannot be read. Copy out what you need with 'vofs "
                            "export' or '-o ro', then run 'vofs fsck --repair'");
    if (result == 0)
        result = map_owner(daemon, &root);
    if (result == 0 && residence)
        result = tracking_open(daemon, residence->staging, &residence->settings);
    if (result == 0 && fs_status(daemon->fs, false).store.log.losses > 0)
        env_report(store_env(daemon->store), SEVERITY_ERROR,
                   "has lost records, so files may be old or missing; 'vofs fsck' tells more");
    if (result == 0 && !options->history_is_off)
        result = fs_keep_history(daemon->fs);
    if (result == 0 && !options->read_only)
        result = store_start_worker(daemon->store);
    if (result == 0 && residence)
        result = residence_announce(residence, directory);
    if (result == 0)
        result = serve(daemon, directory, error);
    if (residence)
        (void)residence_announce(residence, ""); /* at worst, a command waits less patiently */
    tracking_close(daemon);
    fs_close(daemon->fs);
    return result;
}

static int serve_mirrored(struct daemon *daemon, const char *directory, struct error *error)
{
    const struct mirror_config *config = &daemon->options->mirror;
    if (config->key && daemon->options->read_only)
        env_report(store_env(daemon->store), SEVERITY_NOTICE,
                   "is read-only, so its mirror is left alone");
    if (!config->key || daemon->options->read_only)
        return serve_store(daemon, directory, error);
    int result = mirror_start(daemon->store, config, &daemon->mirror, error);
    if (result < 0)
        return result;
    result = serve_store(daemon, directory, error);
    backing_path_closing(daemon->backing);
    (void)store_prepare_close(daemon->store); /* at worst, transactions count as interrupted */
    mirror_stop(daemon->mirror);
    return result;
}

static int open_backing(const char *image, const struct env *env, struct mount_options *options,
                        struct backing **backing, struct error *error)
{
    if (options->read_only)
        return backing_open_path(image, BACKING_READ, backing, error);
    int result = backing_open_path(image, BACKING_WRITE, backing, error);
    if (result != -EACCES && result != -EPERM && result != -EROFS)
        return result;
    result = options_make_read_only(options);
    if (result == 0)
        result = backing_open_path(image, BACKING_READ, backing, error);
    if (result == 0)
        env_report(env, SEVERITY_WARNING, "cannot be written, so it is mounted read-only");
    return result;
}

static int open_store(struct daemon *daemon, const struct env *env, struct mount_options *options,
                      struct error *error)
{
    if (options->grows && (daemon->backing->is_device || backing_path_is_rbd(daemon->image)))
        return error_set(error, -EINVAL,
                         "is no file, so it cannot grow by itself; mount it without '-o grow', and "
                         "use 'vofs grow'");
    int result = store_open(daemon->backing, env, options->read_only ? LOG_READ : LOG_WRITE,
                            &daemon->store, error);
    if ((result == -EBADMSG || result == -EUCLEAN) && options->mirror.key && !options->read_only) {
        struct error cause = {0};
        int refilled = mirror_refill(daemon->backing, env, &options->mirror, &cause);
        *error = refilled == -EMEDIUMTYPE ? *error : cause;
        if (refilled == 0)
            result = store_open(daemon->backing, env, LOG_WRITE, &daemon->store, error);
    }
    secret_wipe(env->passphrase);
    if (result < 0)
        return result;
    store_set_policy(daemon->store, options->policy);
    if (options->grows || daemon->residence)
        store_manage_space(daemon->store);
    if (store_is_read_only(daemon->store) && (result = options_make_read_only(options)) < 0)
        store_abandon(daemon->store);
    return result;
}

static int serve_image(const char *image, const char *directory, const struct env *env,
                       struct mount_options *options, struct residence *residence,
                       struct error *error)
{
    struct daemon daemon = {
        .image = image, .options = options, .residence = residence, .owner = {getuid(), getgid()}};
    struct backing *backing;
    int result = open_backing(image, env, options, &backing, error);
    if (result != 0)
        return result;
    daemon.backing = backing;
    result = open_store(&daemon, env, options, error);
    if (result == 0) {
        result = serve_mirrored(&daemon, directory, error);
        backing_path_closing(backing);
        bool has_lost_image = store_image_loss(daemon.store) != 0;
        int closed = store_close(daemon.store);
        if (result == 0 && has_lost_image)
            result =
                error_set(error, -EIO, "is closed; it was deleted or overwritten while in use");
        else if (result == 0 && closed < 0)
            result =
                error_set(error, closed, "was not closed cleanly (%s); all that was synced is safe",
                          strerror(-closed));
    }
    backing->ops->close(backing);
    return result;
}

struct arguments {
    const char *given_image;
    const char *option_list;
    const char *passfile; /* or NULL */
    bool foreground;
    bool tracks; /* the image is in the store of a tracked directory */
    struct exit_statuses statuses;
};

/* Locks on memory do not pass to a child, so secrets are read after the fork. Their files may be
 * descriptors of the caller's. */
static int detach(const struct arguments *arguments, const char *directory,
                  struct secret *passphrase, const char *key_file, struct mirror_key **key,
                  struct error *error)
{
    int result = arguments->foreground
                     ? 0
                     : process_fork_to_background(directory, arguments->statuses.failure);
    if (result == 0 && passphrase->file)
        result = secret_fetch(passphrase, error);
    if (result == 0 && key_file[0] != '\0')
        result = mirror_key_load(key_file, key, error);
    return result < 0 ? result : process_close_inherited(error);
}

static void explain_limit(int result, struct error *error)
{
    if (error->text[0] != '\0')
        return;
    if (result == -EMFILE)
        error_format(error, "cannot be mounted: too many open files; see 'ulimit -n'");
    else if (result == -EAGAIN)
        error_format(error, "cannot be mounted: no further process or thread can be started; see "
                            "'ulimit -u' and 'ulimit -v'");
}

static int run(const struct arguments *arguments, const char *image, const char *directory)
{
    struct env env = process_env(arguments->given_image);
    struct error error = {0};
    struct mount_options options;
    int result = options_parse(arguments->option_list, image, &options, &error);
    int failure = result == -EINVAL ? arguments->statuses.usage : arguments->statuses.failure;
    struct secret passphrase = {.file = arguments->passfile || !options.passfile[0]
                                            ? arguments->passfile
                                            : options.passfile,
                                .prompt = "Passphrase"};
    env.passphrase = &passphrase;
    struct mirror_key *key = NULL;
    if (result == 0)
        result = detach(arguments, directory, &passphrase, options.mirror_key, &key, &error);
    options.mirror.key = key;
    struct residence residence;
    if (result == 0 && arguments->tracks)
        result = residence_open(image, &residence, &error);
    if (result == 0) {
        guard_start(&passphrase, key);
        result = serve_image(image, directory, &env, &options,
                             arguments->tracks ? &residence : NULL, &error);
        guard_stop();
        process_clear_failed_mount(directory);
        if (arguments->tracks)
            residence_close(&residence, directory);
    }
    explain_limit(result, &error);
    if (result < 0)
        env_report(&env, SEVERITY_ERROR, "%s", error_text(&error, result));
    secret_wipe(&passphrase);
    sodium_free(key);
    free(options.for_kernel);
    return result < 0 ? failure : EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    struct arguments arguments = {.option_list = "", .statuses = of_vofs};
    int option;
    while ((option = getopt(argc, argv, "fmo:p:t")) != -1 && option != '?') {
        arguments.foreground |= option == 'f';
        arguments.tracks |= option == 't';
        arguments.statuses = option == 'm' ? of_mount_8 : arguments.statuses;
        arguments.option_list = option == 'o' ? optarg : arguments.option_list;
        arguments.passfile = option == 'p' ? optarg : arguments.passfile;
    }
    if (option != -1 || argc - optind != 2) {
        fputs("usage: vofsd [-fmt] [-o OPTION,...] [-p PASSFILE] IMAGE DIR\n"
              "Use it through 'vofs mount'.\n",
              stderr);
        return arguments.statuses.usage;
    }
    console_init();
    /* A closed pipe or a limit on file size must give an error, not end the daemon. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    int status = arguments.statuses.failure;
    arguments.given_image = argv[optind];
    char *image = backing_path_resolve(argv[optind]);
    char *directory = image ? realpath(argv[optind + 1], NULL) : NULL;
    if (directory)
        status = run(&arguments, image, directory);
    else
        console_error(argv[optind + (image != NULL)], "%s%s", strerror(errno),
                      !image && errno == ENOENT ? "; 'vofs mkfs' makes an image" : "");
    free(image);
    free(directory);
    return status;
}
