/* The error-correcting code of a page. The page is 64 rows of 64 bytes, and each column is a
 * Reed-Solomon word whose last 4 bytes are its check bytes. Any 2 bytes of each column can be
 * corrected. The code is linear, so the XOR of valid pages is a valid page. */
#ifndef VOFS_FLASH_ECC_H
#define VOFS_FLASH_ECC_H

enum {
    ECC_PAGE_BYTES = 4096,
    ECC_BYTES = 256, /* at the end of the page */
};

/* Computes the page's last ECC_BYTES from the bytes before them. */
void ecc_encode(void *page);
/* Corrects the page in place. Returns the number of bits changed, or -EBADMSG. Too many errors
 * can be "corrected" into a wrong page, so the caller must verify a checksum afterwards. */
int ecc_correct(void *page);

/* Returns the chance that a page cannot be corrected, if each bit is wrong with the given
 * chance. */
double ecc_failure_odds(double bit_error_rate);

#endif
