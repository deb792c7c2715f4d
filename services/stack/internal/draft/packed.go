package draft

import (
	"cmp"

	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

// Pack gives a request a location that holds its traces and zone in wire form, as
// unknown fields. It marshals to the same message, and seven traces take 1 KB in
// place of 7. New and the comparisons of this package read both forms.
func Pack(r *pb.Request) {
	l := r.GetLocationContainer()
	lines, err := proto.Marshal(&pb.Location{Trace: l.GetTrace(), Traces: l.GetTraces(), Zone: l.GetZone()})
	if err == nil && len(lines) > 0 {
		r.LocationContainer = &pb.Location{EventSpeed: l.EventSpeed, EventPositionHeading: l.EventPositionHeading, RoadType: l.RoadType}
		r.GetLocationContainer().ProtoReflect().SetUnknown(append(lines, l.ProtoReflect().GetUnknown()...))
	}
}

// unpack returns a location with its traces and zone parsed.
func unpack(l *pb.Location) *pb.Location {
	if len(l.ProtoReflect().GetUnknown()) == 0 {
		return l
	}
	whole := new(pb.Location)
	if wire, err := proto.Marshal(l); cmp.Or(err, proto.Unmarshal(wire, whole)) != nil {
		return l
	}
	return whole
}
