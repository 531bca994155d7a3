package gateway

import (
	"trunkgate/internal/media"
	"trunkgate/internal/record"
)

// QualityOf returns what a record says of the loss and jitter on a leg with those streams. Some may be nil.
func QualityOf(streams ...*media.Stream) record.Quality {
	var inbound, outbound media.Quality
	add := func(sum *media.Quality, q media.Quality) {
		sum.Expected, sum.Lost, sum.Jitter = sum.Expected+q.Expected, sum.Lost+q.Lost, max(sum.Jitter, q.Jitter)
	}
	for _, s := range streams {
		in, out := s.Quality()
		add(&inbound, in)
		add(&outbound, out)
	}
	return record.Quality{
		Inbound:  record.NewReception(inbound.Expected, inbound.Lost, inbound.Jitter),
		Outbound: record.NewReception(outbound.Expected, outbound.Lost, outbound.Jitter),
	}
}
