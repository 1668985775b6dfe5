/* Other programs, which work in the directory with every permission. */
#include "base/arith.h"
#include "tests/tracksim/sim.h"

#include <string.h>
#include <sys/stat.h>

/* Returns the link that a path stands for. Its directory is NO_NODE if there is no such place. */
static struct link locate(const struct sim *sim, const char *path)
{
    const struct tree *tree = &sim->machine.tree;
    const char *slash = strrchr(path, '/');
    char parent[PATH_BYTES];
    snprintf(parent, sizeof parent, "%.*s", slash ? (int)(slash - path) : 0, path);
    uint32_t directory = tree_resolve(tree, TOP_NODE, parent);
    if (!S_ISDIR(tree->nodes[directory].mode) || tree->nodes[directory].is_mount)
        return (struct link){0};
    return (struct link){directory, tree_resolve(tree, TOP_NODE, path), slash ? slash + 1 : path};
}

/* Returns the inode at a path, or NULL. The caller changes it, and calls finish(). */
static struct node *node_at(struct sim *sim, const char *path)
{
    uint32_t node = locate(sim, path).node;
    return node ? &sim->machine.tree.nodes[node] : NULL;
}

static void finish(struct sim *sim, struct node *node)
{
    node->changed_ns = sim->machine.now_ns;
    machine_record(&sim->machine);
}

static void make(struct sim *sim, const char *path, uint32_t mode, const char *target)
{
    struct link at = locate(sim, path);
    if (!at.directory || at.node)
        return;
    uint32_t made = machine_create(&sim->machine, at.directory, at.name, mode);
    if (S_ISLNK(mode))
        sim->machine.tree.nodes[made].content = blob_of(target, strlen(target));
    machine_record(&sim->machine);
}

static void write_bytes(struct sim *sim, const char *path, uint64_t offset, const void *bytes,
                        size_t length)
{
    struct node *node = node_at(sim, path);
    if (!node || !S_ISREG(node->mode))
        return;
    node->content = blob_write(node->content, offset, bytes, length);
    node->modified_ns = sim->machine.now_ns;
    finish(sim, node);
}

static void set(struct sim *sim, const char *path, uint32_t which, struct fs_attr attr)
{
    struct node *node = node_at(sim, path);
    if (!node)
        return;
    if (which & FS_SET_MODE)
        node_set_mode(node, attr.mode);
    if (which & FS_SET_GID)
        node->gid = attr.gid;
    if (which & FS_SET_SIZE) {
        node->content = blob_resize(node->content, attr.size);
        node->modified_ns = sim->machine.now_ns;
    }
    if (which & FS_SET_MODIFIED)
        node->modified_ns = attr.modified.tv_sec * NS_PER_S + attr.modified.tv_nsec;
    finish(sim, node);
}

static void set_xattr(struct sim *sim, const char *path, enum xattr which, const struct blob *value)
{
    struct node *node = node_at(sim, path);
    if (!node)
        return;
    node_set_xattr(node, which, value);
    finish(sim, node);
}

static void link_at(struct sim *sim, uint32_t node, struct link to)
{
    struct tree *tree = &sim->machine.tree;
    if (!node || S_ISDIR(tree->nodes[node].mode) || !to.directory ||
        tree_find(tree, to.directory, to.name))
        return;
    tree_link(tree, (struct link){to.directory, node, to.name}, sim->machine.now_ns);
    machine_record(&sim->machine);
}

static void add_link(struct sim *sim, const char *from, const char *to)
{
    link_at(sim, locate(sim, from).node, locate(sim, to));
}

static void rename_at(struct sim *sim, struct link from, struct link to, unsigned flags)
{
    if (from.directory && to.directory &&
        tree_rename(&sim->machine.tree, from, to, flags, sim->machine.now_ns) == 0)
        machine_record(&sim->machine);
}

static void rename_path(struct sim *sim, const char *from, const char *to, unsigned flags)
{
    rename_at(sim, locate(sim, from), locate(sim, to), flags);
}

static void remove_path(struct sim *sim, const char *path, bool is_directory)
{
    struct tree *tree = &sim->machine.tree;
    struct link at = locate(sim, path);
    if (!at.node || S_ISDIR(tree->nodes[at.node].mode) != is_directory ||
        tree->nodes[at.node].is_mount || !tree_is_empty(tree, at.node))
        return;
    tree_unlink(tree, at.directory, at.name, sim->machine.now_ns);
    machine_record(&sim->machine);
}

static const struct actor editor = {"an editor", make,     write_bytes, set,
                                    set_xattr,   add_link, rename_path, remove_path};

/* --- What cannot be done in a transaction --- */

static void write_held(struct sim *sim, struct hold *hold)
{
    struct node *node = &sim->machine.tree.nodes[hold->node];
    uint32_t mark = MODE_MARKS + sim->marks;
    uint64_t size = node->content->size;
    if (hold->is_mapped ? size < MARK_BYTES : size > (uint64_t)(BLOCKS_MAX - 1) * BLOCK_BYTES)
        return;
    sim_trace(sim, "an editor writes mark %u to the open inode %u%s", mark, hold->node,
              hold->is_dirty ? ", and raises no time" : "");
    node->content = blob_write(node->content, hold->is_mapped ? 0 : size,
                               marked_bytes(sim, MARK_BYTES)->bytes, MARK_BYTES);
    if (!hold->is_dirty)
        node->modified_ns = node->changed_ns = sim->machine.now_ns;
    hold->is_dirty = hold->is_mapped;
    sim->watch.held.has[mark] = true;
    machine_record(&sim->machine);
}

/* Opens the file, or else uses or closes one that is open. */
static void use_hold(struct sim *sim, const char *path)
{
    struct hold *hold = &sim->machine.holds[random_below(&sim->random, HOLDS_MAX)];
    uint32_t node = locate(sim, path).node;
    if (!hold->node && S_ISREG(sim->machine.tree.nodes[node].mode)) {
        *hold = (struct hold){.node = node,
                              .use = random_one_in(&sim->random, 4) ? HOST_LOCKED : HOST_WRITTEN,
                              .is_mapped = random_one_in(&sim->random, 2)};
        sim_trace(sim, "an editor opens '%s', inode %u, for use %d", path, node, hold->use);
        if (hold->use == HOST_WRITTEN && random_one_in(&sim->random, 2))
            write_held(sim, hold);
        return;
    }
    if (hold->use == HOST_WRITTEN)
        write_held(sim, hold);
    if (hold->node && random_one_in(&sim->random, 2)) {
        sim_trace(sim, "an editor closes inode %u", hold->node);
        *hold = (struct hold){0};
    }
}

/* Links or moves a file between the tree and the directory beside it. */
static void cross_border(struct sim *sim, const char *path)
{
    struct link inner = locate(sim, path), outer = {ELSEWHERE_NODE, NO_NODE, random_name(sim)};
    outer.node = tree_find(&sim->machine.tree, outer.directory, outer.name);
    bool links = !random_one_in(&sim->random, 4);
    sim_trace(sim, "an editor %s '%s' and '%s' elsewhere", links ? "links" : "exchanges", path,
              outer.name);
    if (links && outer.node && inner.node)
        remove_path(sim, path, false);
    if (links)
        link_at(sim, outer.node ? outer.node : inner.node, outer.node ? inner : outer);
    else
        rename_at(sim, inner, outer, outer.node ? RENAME_EXCHANGE : RENAME_NOREPLACE);
}

/* Mounts something at a new name, or unmounts it, or gives a file to another user. */
static void act_as_root(struct sim *sim, const char *path)
{
    struct node *node = node_at(sim, path);
    char point[PATH_BYTES];
    join_path(point, node && S_ISDIR(node->mode) ? path : "", "m");
    if (node && random_one_in(&sim->random, 3)) {
        sim_trace(sim, "root gives '%s' away", path);
        node->uid = OTHER_UID;
        finish(sim, node);
        return;
    }
    sim_trace(sim, "root mounts or unmounts '%s'", point);
    make(sim, point, S_IFDIR | 0755, NULL);
    node = node_at(sim, point);
    if (node && S_ISDIR(node->mode)) {
        node->is_mount = !node->is_mount;
        machine_record(&sim->machine);
    }
}

void editor_act(struct sim *sim, const char *focus)
{
    static struct picture picture;
    size_t first_state = sim->machine.journal.length / sizeof(struct tree);
    picture_of_machine(&picture, &sim->machine);
    const char *path = picture.entries[random_below(&sim->random, picture.count)].path;
    path = focus ? focus : path;
    uint32_t roll = random_below(&sim->random, 100);
    if (roll < 18)
        use_hold(sim, path);
    else if (roll < (sim->is_armed ? 32 : 25) && *path)
        cross_border(sim, path);
    else if (roll < 29 && *path && sim->has_oddities && !sim->is_armed)
        act_as_root(sim, path);
    else
        edit_randomly(sim, &editor, &picture, focus);
    oracle_after_edit(sim, first_state);
}
