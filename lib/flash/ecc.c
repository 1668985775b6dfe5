/* libfec defines the code and decodes it. ISA-L encodes, because it does all columns at once.
 * Its matrix is built by running libfec's encoder on each unit vector. */
#include "flash/ecc.h"

#include "base/arith.h"

#include <errno.h>
#include <fec.h>
#include <isa-l/erasure_code.h>
#include <math.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum {
    COLUMNS = 64,
    ROWS = ECC_PAGE_BYTES / COLUMNS,
    CHECK_ROWS = ECC_BYTES / COLUMNS,
    DATA_ROWS = ROWS - CHECK_ROWS,
    STRENGTH = CHECK_ROWS / 2,
    POLYNOMIAL = 0x11d, /* the one that ISA-L has built in */
    TABLE_BYTES = 32,   /* for each coefficient */
};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static void *codec;
static unsigned char tables[TABLE_BYTES * DATA_ROWS * CHECK_ROWS];

static void prepare(void)
{
    codec = init_rs_char(8, POLYNOMIAL, 0, 1, CHECK_ROWS, UINT8_MAX - ROWS);
    if (!codec)
        abort(); /* 600 bytes could not be allocated; nothing is written yet */
    unsigned char matrix[CHECK_ROWS][DATA_ROWS];
    for (size_t row = 0; row < DATA_ROWS; row++) {
        unsigned char unit[DATA_ROWS] = {0};
        unsigned char check[CHECK_ROWS];
        unit[row] = 1;
        encode_rs_char(codec, unit, check);
        for (size_t i = 0; i < CHECK_ROWS; i++)
            matrix[i][row] = check[i];
    }
    ec_init_tables(DATA_ROWS, CHECK_ROWS, &matrix[0][0], tables);
}

static void compute(uint8_t *page, uint8_t check[ECC_BYTES])
{
    unsigned char *rows[ROWS];
    for (size_t row = 0; row < ROWS; row++)
        rows[row] = row < DATA_ROWS ? page + row * COLUMNS : check + (row - DATA_ROWS) * COLUMNS;
    pthread_once(&once, prepare);
    ec_encode_data(COLUMNS, DATA_ROWS, CHECK_ROWS, tables, rows, rows + DATA_ROWS);
}

void ecc_encode(void *page)
{
    compute(page, (uint8_t *)page + ECC_PAGE_BYTES - ECC_BYTES);
}

static int correct_column(uint8_t *column)
{
    unsigned char word[ROWS];
    for (size_t row = 0; row < ROWS; row++)
        word[row] = column[row * COLUMNS];
    if (decode_rs_char(codec, word, NULL, 0) <= 0)
        return -EBADMSG;
    /* Some forks of libfec ignore errors that they locate in the padding of a shortened word, so
     * the result is checked by encoding it again. */
    unsigned char check[CHECK_ROWS];
    encode_rs_char(codec, word, check);
    if (memcmp(check, word + DATA_ROWS, CHECK_ROWS) != 0)
        return -EBADMSG;
    uint32_t bits = 0;
    for (size_t row = 0; row < ROWS; row++) {
        bits += count_bits((uint32_t)(column[row * COLUMNS] ^ word[row]));
        column[row * COLUMNS] = word[row];
    }
    return (int)bits;
}

int ecc_correct(void *page)
{
    uint8_t check[ECC_BYTES];
    const uint8_t *stored = (uint8_t *)page + ECC_PAGE_BYTES - ECC_BYTES;
    compute(page, check);
    if (memcmp(check, stored, ECC_BYTES) == 0)
        return 0;
    int bits = 0;
    for (size_t column = 0; column < COLUMNS; column++) {
        bool differs = false;
        for (size_t at = column; at < ECC_BYTES; at += COLUMNS)
            differs |= check[at] != stored[at];
        int corrected = differs ? correct_column((uint8_t *)page + column) : 0;
        if (corrected < 0)
            return corrected;
        bits += corrected;
    }
    return bits;
}

/* Sums the tail of the binomial distribution, because 1 minus the head would round to 0. */
double ecc_failure_odds(double bit_error_rate)
{
    if (bit_error_rate <= 0)
        return 0;
    double byte = -expm1(8 * log1p(-fmin(bit_error_rate, 0.1)));
    double term = pow(1 - byte, ROWS);
    double column = 0;
    for (int wrong = 1; wrong <= ROWS; wrong++) {
        term *= byte / (1 - byte) * (ROWS + 1 - wrong) / wrong;
        column += wrong > STRENGTH ? term : 0;
    }
    return column < 1 ? -expm1(COLUMNS * log1p(-column)) : 1;
}
