/* The report behind 'vofs du'. */
#ifndef VOFS_FUSE_QUERIES_USAGE_REPORT_H
#define VOFS_FUSE_QUERIES_USAGE_REPORT_H

#include "fuse/call/call.h"

/* The query "du" takes the two words of a struct path_pattern, and answers with what 'vofs du
 * --json' prints. It gives -ENOENT if no view has a path that matches. */
command_function ask_usage;

#endif
