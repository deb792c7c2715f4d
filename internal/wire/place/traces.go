package place

import (
	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
)

// PackTraces returns paths as the traces of a Road.
func PackTraces(paths []*pb.Path) []byte {
	packed, _ := proto.Marshal(&pb.Location{Traces: paths}) // it holds only numbers
	return packed
}

// Traces returns the traces of a road, which may be nil.
func Traces(road *pb.Road) ([]*pb.Path, error) {
	var location pb.Location
	err := proto.Unmarshal(road.GetTraces(), &location)
	return location.GetTraces(), err
}

// TrafficDirections are the names that reports and GeoJSON give to a DENM's traffic directions: release 1's, by value.
var TrafficDirections = []string{"allTrafficDirections", "upstreamTraffic", "downstreamTraffic", "oppositeTraffic"}
