/* The queries behind 'vofs log'. BEFORE and AFTER are the ids of a step's two views. An answer that
 * has a list of differences starts with the word "whole" or "partial"; see fs/outline.h. */
#ifndef VOFS_FUSE_QUERIES_LOG_QUERIES_H
#define VOFS_FUSE_QUERIES_LOG_QUERIES_H

#include "fuse/call/call.h"

/* "point [TEXT]" answers with the id of the view that fs_find_point() finds, or without a text with
 * that of the oldest restore point or snapshot. */
command_function ask_point;
/* "outline BEFORE AFTER [PATH...]" answers with the list of fs_outline(), or with paths that of
 * fs_outline_below(). */
command_function ask_outline;
/* "outline-within BEFORE AFTER WORK" answers with the list of fs_outline_within(), with the
 * work that is left as one more word after "whole" or "partial". */
command_function ask_outline_within;
/* "deleted BEFORE AFTER" answers with the list of fs_list_deleted(). */
command_function ask_deleted;

#endif
