/* Forecasts of error rates, made from measurements alone.
 *
 * One measurement of a block has too few wrong bits to say much. Each block therefore has a base
 * rate, which is a moving average of its bit error rate with new data. How rates grow with age
 * is learnt from all segments together, by comparing two read tests of the same data. A block's
 * forecast is its base rate times the growth. */
#ifndef VOFS_MEDIA_FORECAST_H
#define VOFS_MEDIA_FORECAST_H

#include "media/state.h"

/* Recomputes media->limit and the growth from the policy and the rows' samples. */
void forecast_update(struct media *media);
/* Records the result of a read test in the row's info, which the caller must save. If an earlier
 * test of the same data is old enough to compare with, the growth is recomputed. */
void forecast_add_sample(struct media *media, uint32_t number, struct sample sample);
/* Returns the factor by which an error rate has grown once the data is `age_days` old. */
double forecast_growth(const struct media *media, double age_days);
/* Returns a block's new base rate, given its old one and a measurement. */
double forecast_base_rate(const struct media *media, double base_rate,
                          struct measurement measurement);
/* Returns the error rate that the measured data will have one retention period from now, or 1 if
 * the block has a dead page. An empty measurement gives the forecast for new data. */
double forecast_rate(const struct media *media, double base_rate, struct measurement measurement);
/* Given the forecast for each of a segment's `width` blocks, returns a mask of the blocks that
 * must go for the segment to be reliable enough. Always 0 under FORECAST_OFF. */
uint64_t forecast_failures(const struct media *media, const double *rates, uint32_t width);

#endif
