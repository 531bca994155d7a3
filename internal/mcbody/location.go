package mcbody

import (
	"errors"
	"math"
	"strconv"
)

// LocationType is the content type of a Location.
const LocationType = "application/vnd.3gpp.mcptt-location-info+xml"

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
}

// Location reads the body's.
func (b Body) Location() (Location, error) {
	root, err := parse(b.Find(LocationType))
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

// Part writes the document.
func (l Location) Part() Part {
	root := element("location-info", "xmlns", "urn:3gpp:ns:mcpttLocationInfo:1.0")
	if l.Request {
		return root.with(element("Request", "RequestId", l.ID)).part(LocationType)
	}
	coordinate := func(name string, value uint32) node {
		return element(name, "type", "Normal").with(element("threebytes").saying(strconv.Itoa(int(value))))
	}
	current := element("CurrentLocation")
	if l.Point != nil {
		current = current.with(element("CurrentCoordinate").with(coordinate("longitude", l.Point.Longitude), coordinate("latitude", l.Point.Latitude)))
	}
	return root.with(element("Report", "ReportID", l.ID, "ReportType", "NonEmergency").with(current)).part(LocationType)
}
