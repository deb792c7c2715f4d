package geo_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/geo"
)

var bologna = geo.Position{Latitude: 44.50032, Longitude: 11.32107}

func TestGeodesicsAgreeWithPROJ(t *testing.T) {
	table, err := os.ReadFile("testdata/geodesics.tsv")
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		var from, to geo.Position
		var bearing, metres float64
		if _, err := fmt.Sscan(line, &from.Latitude, &from.Longitude, &bearing, &metres, &to.Latitude, &to.Longitude); err != nil {
			t.Fatal(err)
		}
		tolerance := 0.001
		if metres > 10000e3 {
			tolerance = metres * 1e-3
		} else if metres > 50e3 {
			tolerance = metres * 2e-5
		}
		if got := geo.Distance(from, to); math.Abs(got-metres) > tolerance {
			t.Errorf("%s: distance %.4f", line, got)
		}
		if got := geo.Destination(from, bearing, metres); geo.Distance(got, to) > 0.001 || got.Validate() != nil {
			t.Errorf("%s: destination %v", line, got)
		}
		if metres > geo.MaxReach {
			continue
		}
		if got := geo.Bearing(from, to); math.Abs(math.Remainder(got-bearing, 360)) > 0.001 {
			t.Errorf("%s: bearing %.5f", line, got)
		}
		if east, north := geo.Offset(from, to); geo.Distance(geo.Shift(from, east, north), to) > tolerance {
			t.Errorf("%s: offset %.4f, %.4f", line, east, north)
		}
	}
	if got := geo.Distance(geo.Position{}, geo.Position{Longitude: 180}); math.Abs(got-20003931.46) > 1 {
		t.Errorf("antipodes are %.0f m apart", got)
	}
	if got := geo.Distance(bologna, bologna); got != 0 {
		t.Errorf("a point is %v m from itself", got)
	}
}

func TestPositionText(t *testing.T) {
	for _, text := range []string{"44.5,-11.25", " 44.5, -11.25 ", "44,5;-11,25", "44,5 -11,25", "44,5, -11,25", "+44.5 −11.25"} {
		var p geo.Position
		if err := p.UnmarshalText([]byte(text)); err != nil || p.String() != "44.5,-11.25" {
			t.Errorf("%q: %v, %v", text, p, err)
		}
	}
	for text, want := range map[string]string{
		"44,5,11,3": "LAT,LON", "44.5": "LAT,LON", "91,0": "latitude", "NaN,0": "latitude", "0,181": "longitude", "1,0x1p2": "longitude",
	} {
		if err := new(geo.Position).UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestRelevanceDistance(t *testing.T) {
	for class, radius := range []float64{50, 100, 200, 500, 1000, 5000, 10000, 20000} {
		want := geo.RelevanceDistance(class)
		if want.Radius(0) != radius || geo.RelevanceDistanceFor(radius) != want || geo.RelevanceDistanceFor(radius+1) != min(want+1, geo.Over10km) {
			t.Errorf("%v is not up to %v m", want, radius)
		}
		for _, form := range []string{fmt.Sprint(class), fmt.Sprintf(`"%d.0"`, class), `"` + strings.ToUpper(want.String()) + `"`} {
			var got geo.RelevanceDistance
			if err := json.Unmarshal([]byte(form), &got); err != nil || got != want {
				t.Errorf("%s: %v, %v", form, got, err)
			}
		}
	}
	for _, bad := range []string{"8", "1.5", "-1", "", "near"} {
		if got, err := geo.ParseRelevanceDistance(bad); err == nil {
			t.Errorf("%q is read as %v", bad, got)
		}
	}
}

func ExampleDistance() {
	bologna, elche := geo.Position{Latitude: 44.49596, Longitude: 11.32422}, geo.Position{Latitude: 38.26199, Longitude: -0.71668}
	fmt.Printf("%.0f km at %.0f°\n", geo.Distance(bologna, elche)/1000, geo.Bearing(bologna, elche))
	// Output: 1220 km at 240°
}
