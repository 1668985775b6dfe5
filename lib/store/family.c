/* A family's members in order of name: a treap. The syndrome serves as the random priority, so a
 * member costs two pointers, and the depth stays logarithmic whatever names users choose. */
#include "base/arith.h"
#include "store/table.h"

#include <string.h>

enum {
    BEFORE,
    AFTER
};

static int compare(const struct object *object, const uint8_t *name, uint16_t name_length)
{
    uint32_t shared = min_u32(object->name_length, name_length);
    int order = shared > 0 ? memcmp(object->name, name, shared) : 0;
    return order != 0 ? order : compare_u64(object->name_length, name_length);
}

static int side_of(const struct object *node, const struct object *member)
{
    return compare(node, member->name, member->name_length) < 0 ? AFTER : BEFORE;
}

void family_add(struct object *head, struct object *member)
{
    struct object **link = &head->child[0];
    while (*link && (*link)->syndrome > member->syndrome)
        link = &(*link)->child[side_of(*link, member)];

    /* Split the subtree that the member displaces into its two children. */
    struct object **ends[2] = {&member->child[BEFORE], &member->child[AFTER]};
    for (struct object *node = *link; node;) {
        int side = side_of(node, member);
        *ends[!side] = node;
        ends[!side] = &node->child[side];
        node = node->child[side];
    }
    *ends[BEFORE] = NULL;
    *ends[AFTER] = NULL;
    *link = member;
}

void family_remove(struct object *head, const struct object *member)
{
    struct object **link = &head->child[0];
    while (*link != member)
        link = &(*link)->child[side_of(*link, member)];

    struct object *halves[2] = {member->child[BEFORE], member->child[AFTER]};
    while (halves[BEFORE] && halves[AFTER]) {
        int top = halves[BEFORE]->syndrome > halves[AFTER]->syndrome ? BEFORE : AFTER;
        *link = halves[top];
        link = &halves[top]->child[!top];
        halves[top] = *link;
    }
    *link = halves[BEFORE] ? halves[BEFORE] : halves[AFTER];
}

static int walk(struct object *node, const struct store_key *from, object_visitor *visit,
                void *context)
{
    for (; node; node = node->child[AFTER]) {
        if (compare(node, from->name, from->name_length) < 0)
            continue;
        int result = walk(node->child[BEFORE], from, visit, context);
        if (result == 0)
            result = visit(context, node);
        if (result != 0)
            return result;
    }
    return 0;
}

int family_walk(const struct object *head, const struct store_key *from, object_visitor *visit,
                void *context)
{
    return walk(head->child[0], from, visit, context);
}
