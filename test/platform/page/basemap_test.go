//go:build platform

package page

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/tilecast/tilecast/test/testenv"
)

// hasColour is a condition: many pixels of a canvas are of one colour.
func hasColour(selector string, red, green, blue int) string {
	return fmt.Sprintf(`(c => c?.width > 0 && new Uint32Array(c.getContext("2d").getImageData(0, 0, c.width, c.height).data.buffer)
		.filter(p => Math.abs((p & 255) - %d) + Math.abs((p >> 8 & 255) - %d) + Math.abs((p >> 16 & 255) - %d) < 24 && p >>> 24 === 255).length > 200)
		(document.querySelector(%q))`, red, green, blue, selector)
}

func TestThePagesDrawTheRoadsWithNoInternet(t *testing.T) {
	e := startEdge(t, "--roads", filepath.Join(testenv.Root(t), "examples/town.osm"))
	operator := open(t, e.Site, "/", 1280, 800)
	operator.sees("#credit", "© OpenStreetMap contributors")
	operator.until(hasColour(".leaflet-scene-pane canvas", 0xff, 0xe9, 0xb8))

	driver := open(t, e.Site, "/drive?at=44.4941,11.3440&heading=90&speed=0", 400, 800)
	driver.until(hasColour("#radar", 0x46, 0x58, 0x7a))
}
