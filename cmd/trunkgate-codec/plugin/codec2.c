/*
 * A sample plug-in on Codec2 2400, whose frames have NVOC's size and duration.
 * It is for the lab: a real radio plays these frames as noise.
 *
 *   cc -shared -fPIC -o codec2.so codec2.c -l:libcodec2.so.1.0
 */
#include <stddef.h>

#include "trunkgate_vocoder.h"

/* Declared here, so that the library's development package is not needed. */
enum { MODE_2400 = 1 };
void *codec2_create(int mode);
void codec2_destroy(void *state);
void codec2_encode(void *state, uint8_t *bits, const int16_t *speech);
void codec2_decode(void *state, int16_t *speech, const uint8_t *bits);

int32_t trunkgate_vocoder_abi(void) { return TRUNKGATE_VOCODER_ABI; }

const char *trunkgate_vocoder_name(void) { return "Codec2 2400"; }

void *trunkgate_vocoder_open(int32_t fec) { return fec ? NULL : codec2_create(MODE_2400); }

void trunkgate_vocoder_encode(void *channel, const int16_t *samples, uint8_t *frame)
{
	codec2_encode(channel, frame, samples);
}

int32_t trunkgate_vocoder_decode(void *channel, const uint8_t *frame, int16_t *samples)
{
	if (frame == NULL)
		return -1;
	codec2_decode(channel, samples, frame);
	return 0;
}

void trunkgate_vocoder_close(void *channel) { codec2_destroy(channel); }
