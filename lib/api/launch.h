/* Starting vofsd for a tracked directory. api/on_demand.h decides when. */
#ifndef VOFS_API_LAUNCH_H
#define VOFS_API_LAUNCH_H

#include "base/error.h"
#include "registry/find.h"

#include <limits.h>
#include <stdbool.h>

/* Chooses the vofsd in this program's own directory. By default it is the one in $PATH, or else the
 * installed one. */
void launch_from_beside_program(bool is_beside);
/* Gives the path of the vofsd that would be started. */
void launch_find_daemon(char path[PATH_MAX]);
/* Looks for a program in the absolute directories of $PATH. Returns whether it is there. */
bool launch_search_path(const char *name, char path[PATH_MAX]);

/* The name of the process from which all of a run descends. */
#define RUN_SUBREAPER_NAME "subreaper"

/* Whether this process is under 'vofs run'. A daemon that it started would be confined too, and one
 * that it gave commands to would write where the run may not. */
bool launch_is_confined(void);
/* Explains that, and returns -EDEADLK. */
int launch_refuse_confined(struct error *error);

/* Starts the daemon, and waits until it has mounted. The daemon gets no descriptor, terminal,
 * working directory or signal mask from the caller, and only a few of its variables. The caller has
 * the start lock. Returns 0, or -EHOSTDOWN with a cause. */
int launch_daemon(const struct tracked_place *place, struct error *error);

#endif
