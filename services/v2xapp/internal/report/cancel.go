package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tilecast/tilecast/internal/host/textfile"
	pb "github.com/tilecast/tilecast/proto"
)

const maxSuppress = 24 * time.Hour

// Cancellation returns the request that ends a sensor's event, and has its id refused for suppress.
func Cancellation(sensor, id string, suppress time.Duration, now time.Time) *pb.Request {
	return &pb.Request{
		RequestType: pb.Request_TERMINATE.Enum(), Id: id, Sensor: sensor,
		Suppress: uint32(math.Ceil(suppress.Seconds())), ReportedAt: now.UnixMicro(),
	}
}

// ParseSuppress reads the query parameter suppress: a duration such as 10m, or seconds.
func ParseSuppress(text string) (time.Duration, error) {
	seconds, err := textfile.ParseNumber(text)
	if d, other := time.ParseDuration(strings.TrimSpace(text)); other == nil {
		seconds, err = d.Seconds(), nil
	}
	if err != nil || seconds < 0 || seconds > maxSuppress.Seconds() {
		return 0, fmt.Errorf("suppress: %s is not a duration from 0 to 24h; write it as 10m, 1h30m or seconds", textfile.Quote(text))
	}
	return time.Duration(seconds * float64(time.Second)), nil
}
