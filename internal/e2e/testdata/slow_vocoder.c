/* A plug-in that needs half of a frame's own time to encode it, so that two talkers fill a worker. */
#include <string.h>
#include <unistd.h>

#include "trunkgate_vocoder.h"

static char state;

int32_t trunkgate_vocoder_abi(void) { return TRUNKGATE_VOCODER_ABI; }

const char *trunkgate_vocoder_name(void) { return "slow"; }

void *trunkgate_vocoder_open(int32_t fec) { return fec ? NULL : &state; }

void trunkgate_vocoder_encode(void *channel, const int16_t *samples, uint8_t *frame)
{
	usleep(10000);
	memset(frame, 0x55, 6);
}

int32_t trunkgate_vocoder_decode(void *channel, const uint8_t *frame, int16_t *samples) { return -1; }

void trunkgate_vocoder_close(void *channel) {}
