// Package numbering converts between dialled PDT numbers and 24-bit air
// interface addresses, by the dialling plan of ETSI TS 102 361-4 annex E.
//
// Individuals and groups share address values, so every conversion names the kind.
package numbering

import (
	"strconv"
)

// Areas, the first three digits of a number.
const (
	FirstArea = 328
	LastArea  = 806
)

const (
	areaOffset = 296
	areaSize   = 32768
)

// A block is a run of fleets with consecutive short addresses. The digits
// after the area are fleet*1000 + unit.
type block struct {
	group                 bool
	digits                int // after the area
	firstFleet, lastFleet int
	firstUnit, lastUnit   int
	firstShort            int
}

var plan = [...]block{
	{false, 5, 20, 41, 200, 899, 1},
	{false, 5, 42, 89, 200, 549, 15401},
	{false, 3, 0, 0, 100, 129, 32481}, // dispatchers and special services
	{false, 4, 9, 9, 600, 699, 32652}, // wired lines
	{true, 5, 20, 89, 900, 999, 1},
	{true, 5, 90, 90, 0, 999, 7001},  // tiered groups, level 0
	{true, 5, 97, 99, 0, 999, 14001}, // tiered groups, levels 7 to 9
}

func (b block) units() int { return b.lastUnit - b.firstUnit + 1 }

// Plan is the dialling plan.
type Plan struct{}

// Address returns the address of an individual's or a group's number, or
// false if the plan has no such number of that kind.
func (Plan) Address(number string, group bool) (uint32, bool) {
	if len(number) < 6 || len(number) > 8 {
		return 0, false
	}
	area, errArea := strconv.ParseUint(number[:3], 10, 16)
	rest, errRest := strconv.ParseUint(number[3:], 10, 32)
	if errArea != nil || errRest != nil || area < FirstArea || area > LastArea {
		return 0, false
	}
	fleet, unit := int(rest/1000), int(rest%1000)
	for _, b := range plan {
		if b.group == group && b.digits == len(number)-3 &&
			fleet >= b.firstFleet && fleet <= b.lastFleet && unit >= b.firstUnit && unit <= b.lastUnit {
			short := b.firstShort + (fleet-b.firstFleet)*b.units() + unit - b.firstUnit
			return uint32((int(area)-areaOffset)*areaSize + short), true
		}
	}
	return 0, false
}

// Number is the inverse of Address.
func (Plan) Number(address uint32, group bool) (string, bool) {
	area, short := Area(address), int(address%areaSize)
	if area < FirstArea || area > LastArea {
		return "", false
	}
	for _, b := range plan {
		n := short - b.firstShort
		if b.group == group && n >= 0 && n/b.units() <= b.lastFleet-b.firstFleet {
			return strconv.Itoa(area) + strconv.Itoa((b.firstFleet+n/b.units())*1000+b.firstUnit+n%b.units()), true
		}
	}
	return "", false
}

// Area returns the area in which an address lies. It is outside FirstArea to
// LastArea for an address that the plan does not cover.
func Area(address uint32) int { return int(address/areaSize) + areaOffset }
