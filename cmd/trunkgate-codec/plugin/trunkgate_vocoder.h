/*
 * The interface through which trunkgate-codec uses a site's NVOC library.
 * Build a shared object that exports these six functions, and name it in
 * transcoding.vocoder.
 *
 * All calls come from one thread. A channel is used either to encode or to
 * decode, for one talk burst. A call that takes a second gets the process
 * killed and restarted.
 */
#ifndef TRUNKGATE_VOCODER_H
#define TRUNKGATE_VOCODER_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define TRUNKGATE_VOCODER_ABI 1

/* A frame is 20 ms: this many samples at 8 kHz, in the host's byte order. */
#define TRUNKGATE_VOCODER_SAMPLES 160
/* Its octets as RTP carries them, without and with error correction. */
#define TRUNKGATE_VOCODER_OCTETS 6
#define TRUNKGATE_VOCODER_OCTETS_FEC 9

/* Returns TRUNKGATE_VOCODER_ABI. */
int32_t trunkgate_vocoder_abi(void);

/* Returns "NVOC" only if radios understand the frames. */
const char *trunkgate_vocoder_name(void);

/* Returns a channel, or NULL if that form is not offered or none is left. */
void *trunkgate_vocoder_open(int32_t fec);

void trunkgate_vocoder_encode(void *channel, const int16_t *samples, uint8_t *frame);

/*
 * frame is NULL for one that was lost. Returns 0 if it has written the
 * samples. On anything else the caller conceals the frame itself.
 */
int32_t trunkgate_vocoder_decode(void *channel, const uint8_t *frame, int16_t *samples);

void trunkgate_vocoder_close(void *channel);

#ifdef __cplusplus
}
#endif

#endif
