#include "src/merge/part.h"

#include "src/merge/draft.h"

enum exit_status commit_part(const struct merge_request *request, const struct path_filter *filter,
                             json_t *report)
{
    struct merge_request part = *request;
    struct draft draft = {0};
    part.scope = SCOPE_PART;
    part.filter = filter;
    enum exit_status status = draft_begin(&draft, &part, NULL);
    if (status == STATUS_DONE)
        status = draft_commit(&draft, &part, report);
    draft_end(&draft);
    return status;
}
