/* The state that verify/ keeps in struct store. The subsystem offers only calls that
 * public/maintenance.h and public/status.h describe. */
#ifndef VOFS_STORE_VERIFY_PARTS_H
#define VOFS_STORE_VERIFY_PARTS_H

#include <stdbool.h>
#include <stdint.h>

/* The progress of the patrol. Only the thread that calls store_patrol() uses it. */
struct patrol {
    struct media_test *test; /* allocated when first needed, and freed with the store */
    bool is_testing;
    bool is_routine;        /* the test under way is a routine one, so a pause follows it */
    int64_t routine_due_ns; /* no routine test begins before this steady time */
    int64_t labels_due_ns;  /* when the next labels are checked; 0 before the first step */
    uint32_t next_label;
};

#endif
