package worker

import (
	"fmt"

	"trunkgate/internal/media"
)

// The constants of trunkgate_vocoder.h.
const (
	vocoderABI     = 1
	vocoderSamples = 160
)

type plugin struct {
	open   func(fec int32) uintptr
	encode func(state uintptr, samples *int16, frame *byte)
	decode func(state uintptr, frame *byte, samples *int16) int32
	close  func(state uintptr)
}

func loadVocoder(codecs map[media.Codec]codec, path string, standIn bool) error {
	l := openLibrary(path, "check transcoding.vocoder")
	abi, name := bind[func() int32](l, "trunkgate_vocoder_abi"), bind[func() string](l, "trunkgate_vocoder_name")
	p := &plugin{
		open:   bind[func(int32) uintptr](l, "trunkgate_vocoder_open"),
		encode: bind[func(uintptr, *int16, *byte)](l, "trunkgate_vocoder_encode"),
		decode: bind[func(uintptr, *byte, *int16) int32](l, "trunkgate_vocoder_decode"),
		close:  bind[func(uintptr)](l, "trunkgate_vocoder_close"),
	}
	switch {
	case l.err != nil:
		return l.err
	case abi() != vocoderABI:
		return fmt.Errorf("%s has interface %d, not %d", path, abi(), vocoderABI)
	case name() != string(media.NVOC) && !standIn:
		return fmt.Errorf("%s is %q, which a radio would play as noise; in a lab, set transcoding.lab_stand_in", path, name())
	}
	usable := false
	for fec, format := range []media.Codec{media.NVOC, media.NVOCFEC} {
		size, _ := format.Frame()
		if probe := p.coder(fec, size); probe != nil {
			probe.close()
			codecs[format], usable = p.codec(fec, size), true
		}
	}
	if !usable {
		return fmt.Errorf("%s refuses to open a channel; check its licence", path)
	}
	return nil
}

func (p *plugin) coder(fec, size int) *vocoder {
	if state := p.open(int32(fec)); state != 0 {
		return &vocoder{plugin: p, state: state, size: size}
	}
	return nil
}

func (p *plugin) codec(fec, size int) codec {
	return codec{
		newDecoder: func() decoder {
			if v := p.coder(fec, size); v != nil {
				return v
			}
			return nil
		},
		newEncoder: func() encoder {
			if v := p.coder(fec, size); v != nil {
				return v
			}
			return nil
		},
	}
}

type vocoder struct {
	concealer
	plugin *plugin
	state  uintptr
	size   int
}

func (v *vocoder) decode(samples []int16, frames []byte) ([]int16, []byte) {
	if len(frames) < v.size {
		return samples, nil
	}
	return v.run(samples, &frames[0]), frames[v.size:]
}

func (v *vocoder) conceal(samples []int16) []int16 { return v.run(samples, nil) }

func (v *vocoder) run(samples []int16, frame *byte) []int16 {
	samples, added := extend(samples, vocoderSamples)
	if v.plugin.decode(v.state, frame, &added[0]) == 0 {
		v.hear(added)
	} else {
		v.fill(added)
	}
	return samples
}

func (v *vocoder) encode(frames []byte, samples []int16, _ uint8) []byte {
	frames = append(frames, make([]byte, v.size)...)
	v.plugin.encode(v.state, &samples[0], &frames[len(frames)-v.size])
	return frames
}

func (v *vocoder) close() { v.plugin.close(v.state) }
