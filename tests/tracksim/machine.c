/* The machine's inodes, permissions and journal. */
#include "tests/tracksim/machine.h"

#include "base/arith.h"
#include "tests/support/memory.h"

#include <assert.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_free(const struct machine *machine, uint32_t node)
{
    bool is_used = machine->tree.nodes[node].names > 0;
    for (size_t i = 0; !is_used && i < HANDLES_MAX; i++)
        is_used = machine->handles[i] == node;
    for (size_t i = 0; !is_used && i < HOLDS_MAX; i++)
        is_used = machine->holds[i].node == node;
    return !is_used;
}

uint32_t machine_create(struct machine *machine, uint32_t directory, const char *name,
                        uint32_t mode)
{
    uint32_t node = ROOT_NODE + 1;
    while (!is_free(machine, node))
        node++;
    assert(node < NODES_MAX - 1);
    const struct node *parent = &machine->tree.nodes[directory];
    machine->tree.nodes[node] =
        (struct node){.serial = ++machine->serials,
                      .mode = mode,
                      .uid = machine->host.uid,
                      .gid = parent->mode & S_ISGID ? parent->gid : USER_GID,
                      .born_ns = machine->now_ns,
                      .modified_ns = machine->now_ns,
                      .content = blob_of("", 0)};
    tree_link(&machine->tree, (struct link){directory, node, name}, machine->now_ns);
    return node;
}

void machine_init(struct machine *machine, uint64_t seed, uint32_t uid)
{
    *machine = (struct machine){
        .host = {&machine_ops, uid}, .random = {seed}, .now_ns = 1000 * NS_PER_S, .boot_id = 1};
    machine->tells_birth = !random_one_in(&machine->random, 3);
    machine->tree.nodes[ROOT_NODE] = (struct node){.mode = S_IFDIR | 0755, .uid = uid, .names = 1};
    machine_create(machine, ROOT_NODE, "top", S_IFDIR | 0755);
    machine_create(machine, ROOT_NODE, "elsewhere", S_IFDIR | 0755);
    machine_sync(machine);
}

void machine_free(struct machine *machine)
{
    buffer_free(&machine->journal);
}

bool machine_permits(const struct machine *machine, uint32_t node, uint32_t rights)
{
    const struct node *file = &machine->tree.nodes[node];
    uint32_t granted = file->mode >> (file->uid == machine->host.uid ? 6 : 3);
    return machine->host.uid == 0 || (granted & rights) == rights;
}

bool machine_may_read(const struct machine *machine, uint32_t node)
{
    uint32_t mode = machine->tree.nodes[node].mode;
    return machine_permits(machine, node, S_ISDIR(mode) ? R_OK | X_OK : S_ISREG(mode) ? R_OK : 0);
}

void machine_record(struct machine *machine)
{
    *(struct tree *)must_extend(&machine->journal, sizeof(struct tree)) = machine->tree;
}

void machine_sync(struct machine *machine)
{
    machine->journal.length = 0;
    machine_record(machine);
    machine->syncs++;
}

/* Returns the content with some of its blocks as they are in `old`, which may be NULL. */
static const struct blob *lose_blocks(struct random *random, const struct blob *content,
                                      const struct blob *old)
{
    static const uint8_t zeros[BLOCK_BYTES];
    old = blob_resize(old ? old : blob_of("", 0), content->size);
    for (uint64_t at = 0; at < content->size; at += BLOCK_BYTES) {
        size_t length = min_u64(BLOCK_BYTES, content->size - at);
        const uint8_t *bytes = old->bytes + at;
        if (memcmp(bytes, content->bytes + at, length) != 0 && random_one_in(random, 2))
            content = blob_write(content, at, memcmp(bytes, zeros, length) ? bytes : NULL, length);
    }
    return content;
}

void machine_cut_power(struct machine *machine)
{
    struct random *random = &machine->random;
    const struct tree *states = machine->journal.data;
    uint32_t count = (uint32_t)(machine->journal.length / sizeof *states);
    uint32_t kept = random_one_in(random, 3) ? count - 1 : random_below(random, count);
    machine->tree = states[random_one_in(random, 6) ? 0 : kept];
    for (uint32_t i = 0; i < NODES_MAX; i++) {
        struct node *node = &machine->tree.nodes[i];
        const struct node *durable = &states[0].nodes[i];
        const struct blob *old = durable->serial == node->serial ? durable->content : NULL;
        if (S_ISREG(node->mode) && node->names > 0 && node->content != old)
            node->content = lose_blocks(random, node->content, old);
    }
    memset(machine->holds, 0, sizeof machine->holds);
    machine->now_ns += NS_PER_S;
    machine->boot_id++;
    machine_sync(machine);
}
