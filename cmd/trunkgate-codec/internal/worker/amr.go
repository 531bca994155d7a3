package worker

import (
	"errors"

	"trunkgate/internal/amr"
	"trunkgate/internal/media"
)

// amrLibrary is the calls that the two AMRs have in common.
type amrLibrary struct {
	band    *amr.Band
	samples int
	missing uint8 // the frame type that makes the decoder conceal

	newDecoder, newEncoder   func() uintptr
	freeDecoder, freeEncoder func(uintptr)
	decode                   func(state uintptr, frame *byte, samples *int16, bad int32)
	encode                   func(state uintptr, mode int32, samples *int16, frame *byte, option int32) int32
}

type (
	decodeCall = func(uintptr, *byte, *int16, int32)
	encodeCall = func(uintptr, int32, *int16, *byte, int32) int32
)

func loadAMR(codecs map[media.Codec]codec) error {
	l := openLibrary("libopencore-amrnb.so.0", "AMR needs the package libopencore-amrnb0")
	newEncoder := bind[func(dtx int32) uintptr](l, "Encoder_Interface_init")
	library := &amrLibrary{
		band: amr.Narrow, samples: 160, missing: amr.NoData,
		newDecoder: bind[func() uintptr](l, "Decoder_Interface_init"), newEncoder: func() uintptr { return newEncoder(0) },
		freeDecoder: bind[func(uintptr)](l, "Decoder_Interface_exit"), freeEncoder: bind[func(uintptr)](l, "Encoder_Interface_exit"),
		decode: bind[decodeCall](l, "Decoder_Interface_Decode"), encode: bind[encodeCall](l, "Encoder_Interface_Encode"),
	}
	if l.err == nil {
		codecs[media.AMR] = library.codec()
	}
	return l.err
}

func loadAMRWB(codecs map[media.Codec]codec) error {
	d := openLibrary("libopencore-amrwb.so.0", "AMR-WB needs the package libopencore-amrwb0")
	e := openLibrary("libvo-amrwbenc.so.0", "AMR-WB needs the package libvo-amrwbenc0")
	library := &amrLibrary{
		band: amr.Wide, samples: 320, missing: amr.Lost,
		newDecoder: bind[func() uintptr](d, "D_IF_init"), newEncoder: bind[func() uintptr](e, "E_IF_init"),
		freeDecoder: bind[func(uintptr)](d, "D_IF_exit"), freeEncoder: bind[func(uintptr)](e, "E_IF_exit"),
		decode: bind[decodeCall](d, "D_IF_decode"), encode: bind[encodeCall](e, "E_IF_encode"),
	}
	if d.err == nil && e.err == nil {
		codecs[media.AMRWB] = library.codec()
	}
	return errors.Join(d.err, e.err)
}

func (l *amrLibrary) codec() codec {
	return codec{
		newDecoder: func() decoder {
			if state := l.newDecoder(); state != 0 {
				return &amrCoder{library: l, state: state, free: l.freeDecoder}
			}
			return nil
		},
		newEncoder: func() encoder {
			if state := l.newEncoder(); state != 0 {
				return &amrCoder{library: l, state: state, free: l.freeEncoder}
			}
			return nil
		},
	}
}

type amrCoder struct {
	library *amrLibrary
	state   uintptr
	free    func(uintptr)
	frame   [2 * amr.MaxFrame]byte // the libraries trust the header for the size
}

func (c *amrCoder) decode(samples []int16, frames []byte) ([]int16, []byte) {
	size := c.library.band.Size(frames[0])
	if size == 0 || size > len(frames) {
		return samples, nil
	}
	if !amr.Sound(frames[0]) { // the libraries do not look at the quality bit
		return c.conceal(samples), frames[size:]
	}
	copy(c.frame[:], frames[:size])
	return c.run(samples), frames[size:]
}

// conceal gives comfort noise after a silence frame.
func (c *amrCoder) conceal(samples []int16) []int16 {
	c.frame[0] = amr.Header(c.library.missing)
	return c.run(samples)
}

func (c *amrCoder) run(samples []int16) []int16 {
	samples, added := extend(samples, c.library.samples)
	c.library.decode(c.state, &c.frame[0], &added[0], 0)
	return samples
}

func (c *amrCoder) encode(frames []byte, samples []int16, mode uint8) []byte {
	size := c.library.encode(c.state, int32(min(mode, c.library.band.Modes-1)), &samples[0], &c.frame[0], 0)
	return append(frames, c.frame[:min(max(size, 0), amr.MaxFrame)]...)
}

func (c *amrCoder) close() { c.free(c.state) }
