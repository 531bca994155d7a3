// Package transcode runs trunkgate-codec, the process that holds the codecs
// written in C, and speaks to it. The worker keeps nothing that a new one
// would miss, so a crash costs only the frames that were with it.
package transcode

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"time"

	"trunkgate/internal/media"
)

// Version is that of the pipe's protocol. The two programs ship together.
const Version = 1

// The worker's descriptors. Its standard streams are left to its libraries.
const (
	JobsDescriptor    = 3
	ResultsDescriptor = 4
)

// Hello is the worker's first record, in JSON. Each later one is a job's frames.
type Hello struct {
	Version int           `json:"version"`
	Codecs  []media.Codec `json:"codecs"`
	// Problems says why any are missing.
	Problems []string `json:"problems"`
}

var codecs = []media.Codec{media.PCMA, media.AMR, media.AMRWB, media.NVOC, media.NVOCFEC, media.PCMU}

const jobHeader = 14

// AppendRecord frames data for either pipe.
func AppendRecord(dst, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(data))), data...)
}

// ReadRecord returns the next record, which is never nil.
func ReadRecord(r io.Reader) ([]byte, error) {
	var size [2]byte
	if _, err := io.ReadFull(r, size[:]); err != nil {
		return nil, err
	}
	data := make([]byte, binary.BigEndian.Uint16(size[:]))
	_, err := io.ReadFull(r, data)
	return data, err
}

func encodeJob(job media.Job) []byte {
	data := binary.BigEndian.AppendUint64(make([]byte, 0, jobHeader+len(job.Frames)), job.Burst)
	data = binary.BigEndian.AppendUint16(data, uint16(job.Missing.Milliseconds()))
	data = append(data, byte(slices.Index(codecs, job.From)), byte(slices.Index(codecs, job.To)), job.Mode, 0)
	if job.Last {
		data[jobHeader-1] = 1
	}
	return append(data, job.Frames...)
}

// DecodeJob reads a record from the daemon.
func DecodeJob(data []byte) (media.Job, error) {
	if len(data) < jobHeader || int(max(data[10], data[11])) >= len(codecs) {
		return media.Job{}, errors.New("not a job")
	}
	return media.Job{
		Burst: binary.BigEndian.Uint64(data), Missing: time.Duration(binary.BigEndian.Uint16(data[8:])) * time.Millisecond,
		From: codecs[data[10]], To: codecs[data[11]], Mode: data[12], Last: data[13] != 0, Frames: data[jobHeader:],
	}, nil
}
