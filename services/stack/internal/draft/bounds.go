package draft

import (
	"fmt"
	"math"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
	pb "github.com/tilecast/tilecast/proto"
)

// bounds keeps the first value that is out of range.
type bounds struct{ err error }

func (b *bounds) check(field string, value, least, most int64) {
	if b.err == nil && (value < least || value > most) {
		b.err = fmt.Errorf("%s: %d is outside %d to %d", field, value, least, most)
	}
}

func (b *bounds) optional(field string, value *uint32, least, most int64) {
	if value != nil {
		b.check(field, int64(*value), least, most)
	}
}

func (b *bounds) position(field string, p *pb.EventPosition) geo.Position {
	if b.err == nil && (p == nil || p.Latitude == nil || p.Longitude == nil) {
		b.err = fmt.Errorf("%s: needs latitude and longitude, in tenths of a microdegree", field)
	}
	const maxLatitude = 850511288 // geo.MaxLatitude, rounded
	b.check(field+".latitude", int64(p.GetLatitude()), -maxLatitude, maxLatitude)
	b.check(field+".longitude", int64(p.GetLongitude()), -1800000000, 1800000000)
	return geo.Position{
		Latitude:  min(max(float64(p.GetLatitude())/1e7, -geo.MaxLatitude), geo.MaxLatitude),
		Longitude: float64(p.GetLongitude()) / 1e7,
	}
}

func (b *bounds) cause(field string, c *pb.Cause) its.CauseCodeV2 {
	b.check(field+".causeCode", int64(c.GetCauseCode()), 0, int64(its.MaxCause))
	b.check(field+".subCauseCode", int64(c.GetSubCauseCode()), 0, math.MaxUint8)
	return its.NewCause(its.CauseCodeType(c.GetCauseCode()), its.SubCauseCodeType(c.GetSubCauseCode()))
}

// line returns the points of a path, which may have up to most.
func (b *bounds) line(field string, points []*pb.EventPosition, most int) []geo.Position {
	if b.err == nil && len(points) > most {
		b.err = fmt.Errorf("%s: %d points are more than the limit of %d", field, len(points), most)
	}
	line := make([]geo.Position, 0, len(points))
	for i := 0; i < len(points) && b.err == nil; i++ {
		var point bounds
		if line = append(line, point.position("", points[i])); point.err != nil {
			b.err = fmt.Errorf("%s[%d]%w", field, i, point.err)
		}
	}
	return line
}
