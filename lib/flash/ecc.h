/* The error-correcting code of a page. The page is 64 rows of 64 bytes, and each column is a
 * Reed-Solomon word whose last 4 bytes are its check. So any 2 bytes of each column can be
 * corrected, and the XOR of sound pages is a sound page. */
#ifndef VOFS_FLASH_ECC_H
#define VOFS_FLASH_ECC_H

enum {
    ECC_PAGE_BYTES = 4096,
    ECC_BYTES = 256, /* at the end of the page */
};

void ecc_encode(void *page);
/* Returns how many bits it has changed, or -EBADMSG. With too many errors it can make a wrong page
 * look sound, so a checksum must have the last word. */
int ecc_correct(void *page);

/* That a page cannot be corrected, if each bit is flipped with this chance. */
double ecc_failure_odds(double bit_error_rate);

#endif
