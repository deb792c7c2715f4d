package geocast

import (
	"slices"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/quadkey"
)

// matches is MQTT's own rule (MQTT 5, 4.7.1), level by level.
func matches(filter, topic string) bool {
	want, have := strings.Split(filter, "/"), strings.Split(topic, "/")
	for i, level := range want {
		if level == "#" {
			return i == len(want)-1
		}
		if i >= len(have) || level != "+" && level != have[i] {
			return false
		}
	}
	return len(want) == len(have)
}

// A filter reaches a tile's warning exactly if it matches the topic of a tile that
// overlaps it, and the topic that it gets is such a one.
func FuzzFilter(f *testing.F) {
	for _, filter := range []string{
		"#", "+", "+/#", "denm", "denm/#", "denm/1/2", "denm/+/2/#", "+/denm/1", "+/+/1", "json/denm/+/+/+/3", "uper/#", "geojson/#",
		"json/#", "cpm/#", "+/cpm/1", "json/+/#",
		"denm/4", "denm//1", "denm/1/", "denm/#/1", "denm/1#", "denm/12", "$share/g/denm/#", "stack/data", "",
		"denm" + strings.Repeat("/+", 22), "denm" + strings.Repeat("/+", 23),
	} {
		f.Add(filter, uint8(0b011000))
	}
	f.Fuzz(func(t *testing.T, filter string, digits uint8) {
		tile := quadkey.Tile{}.Child(int(digits >> 4 & 3)).Child(int(digits >> 2 & 3)).Child(int(digits & 3))
		where := footprint{quadkey.RegionOfTiles([]quadkey.Tile{tile})}
		patterns := parseFilter(filter)
		for in := range prefixes {
			reached, levels := false, append(strings.Split(filter, "/"), "")
			named := in < prefixGeoJSON || in == prefixGeoJSON && levels[0] == "geojson" ||
				in == prefixCPM && levels[0] == "cpm" || in == prefixJSONCPM && levels[1] == "cpm"
			if i := slices.IndexFunc(patterns, func(p pattern) bool { return p.prefix == in }); i >= 0 {
				var got quadkey.Tile
				if got, reached = where.match(patterns[i]); reached && patterns[i].deeper {
					got = (&Message{sent: where, home: tile}).topicTile(got)
				}
				topic := prefixNames[in] + string(got.AppendPath(nil))
				if reached && (!named || !matches(filter, topic) || !got.Contains(tile) && !tile.Contains(got) || !got.Valid()) {
					t.Fatalf("%q gets %s for tile %v", filter, topic, tile)
				}
			}
			for _, other := range []quadkey.Tile{tile.Ancestor(1), tile.Parent(), tile, tile.Child(0), tile.Child(3).Child(1)} {
				if topic := prefixNames[in] + string(other.AppendPath(nil)); matches(filter, topic) && !reached && named {
					t.Fatalf("%q matches %s, and gets nothing for tile %v", filter, topic, tile)
				}
			}
		}
	})
}
