package plan

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// Zooms is a list of zooms as a flag gives it.
type Zooms []int

// UnmarshalText reads zooms and ranges of them, such as "12,14-16".
func (z *Zooms) UnmarshalText(text []byte) error {
	*z = nil
	plain := strings.NewReplacer("..", "-", "–", "-", ",", " ", ";", " ").Replace(string(text))
	for item := range strings.FieldsSeq(plain) {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, _ := strconv.Atoi(from) // which gives 0, and so no zoom, for what is not a number
		last, _ := strconv.Atoi(to)
		if first < quadkey.MinZoom || last > quadkey.MaxZoom || first > last {
			return fmt.Errorf("%.20q: want zooms from %d to %d, such as 13-18 or 14,16", item, quadkey.MinZoom, quadkey.MaxZoom)
		}
		for zoom := first; zoom <= last; zoom++ {
			*z = append(*z, zoom)
		}
	}
	return nil
}
