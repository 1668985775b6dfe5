/* The cause of a failure in words, for calls where an errno value would say too little. */
#ifndef VOFS_BASE_ERROR_H
#define VOFS_BASE_ERROR_H

struct error {
    char text[512]; /* the caller starts it empty */
};

/* Records the cause, in place of any earlier one. Text that does not fit is cut off. */
void error_format(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Records the cause and yields `code`, a negative errno value. */
#define error_set(error, code, ...) (error_format(error, __VA_ARGS__), (code))

/* Returns the recorded cause, or if there is none, the standard text for the negative `code`. */
const char *error_text(const struct error *error, int code);

#endif
