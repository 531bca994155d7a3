package mcbody

import (
	"errors"
	"math"
	"slices"
	"strconv"
)

// LocationType is the content type of a Location in MCPTT.
const LocationType = "application/vnd.3gpp.mcptt-location-info+xml"

func (s Service) locationType() string {
	return "application/vnd.3gpp." + string(s) + "-location-info+xml"
}

// LocationParts returns the body's Location documents, of any service.
func (b Body) LocationParts() Body {
	return slices.DeleteFunc(slices.Clone(b), func(p Part) bool {
		return p.Type != Voice.locationType() && p.Type != Video.locationType() && p.Type != Data.locationType()
	})
}

// A Point is a place in the coding of TS 23.032 6.1, 24 bits each way.
type Point struct{ Latitude, Longitude uint32 }

const (
	south     = 1 << 23
	fullRange = 1 << 24
)

// PointAt codes a place that is given in degrees.
func PointAt(latitude, longitude float64) Point {
	p := Point{uint32(min(math.Abs(latitude)*south/90, south-1)), uint32(int32(math.Floor(longitude*fullRange/360))) % fullRange}
	if latitude < 0 {
		p.Latitude |= south
	}
	return p
}

// Degrees returns the middle of the area that the point stands for.
func (p Point) Degrees() (latitude, longitude float64) {
	if latitude = (float64(p.Latitude%south) + 0.5) * 90 / south; p.Latitude&south != 0 {
		latitude = -latitude
	}
	return latitude, (float64(int32(p.Longitude<<8)>>8) + 0.5) * 360 / fullRange
}

// Location is a request for a position, or a report (TS 24.379 annex F.3).
type Location struct {
	Request bool
	ID      string // of the request
	Point   *Point // nil in a report that has no coordinates
	// Emergency marks a report that goes with a call for help. It is written, and not read.
	Emergency bool
}

// Location reads the body's.
func (b Body) Location() (Location, error) {
	parts := b.LocationParts()
	if len(parts) == 0 {
		return Location{}, errors.New("no location-info")
	}
	root, err := parse(parts[0].Data)
	if err != nil {
		return Location{}, err
	}
	if request, ok := root.first("Request"); ok {
		return Location{Request: true, ID: request.attribute("RequestId")}, nil
	}
	if report, ok := root.first("Report"); ok {
		l := Location{ID: report.attribute("ReportID")}
		latitude, errLatitude := strconv.ParseUint(report.value("latitude"), 10, 24)
		longitude, errLongitude := strconv.ParseUint(report.value("longitude"), 10, 24)
		if errLatitude == nil && errLongitude == nil {
			l.Point = &Point{uint32(latitude), uint32(longitude)}
		}
		return l, nil
	}
	return Location{}, errors.New("location-info holds neither a request nor a report")
}

// Part writes the document for MCPTT.
func (l Location) Part() Part { return l.PartFor(Voice) }

// PartFor writes the document for a service.
func (l Location) PartFor(s Service) Part {
	root := element("location-info", "xmlns", "urn:3gpp:ns:"+string(s)+"LocationInfo:1.0")
	if l.Request {
		return root.with(element("Request", "RequestId", l.ID)).part(s.locationType())
	}
	coordinate := func(name string, value uint32) node {
		return element(name, "type", "Normal").with(element("threebytes").saying(strconv.Itoa(int(value))))
	}
	current := element("CurrentLocation")
	if l.Point != nil {
		current = current.with(element("CurrentCoordinate").with(coordinate("longitude", l.Point.Longitude), coordinate("latitude", l.Point.Latitude)))
	}
	kind := "NonEmergency"
	if l.Emergency {
		kind = "Emergency"
	}
	return root.with(element("Report", "ReportID", l.ID, "ReportType", kind).with(current)).part(s.locationType())
}
