// Package place converts between the areas of pkg/geo and their protobuf form.
package place

import (
	"errors"
	"fmt"

	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

// FromArea returns an area's protobuf form.
func FromArea(a geo.Area) *pb.Area {
	out := &pb.Area{
		Shape: pb.Area_Shape(a.Shape), Latitude: a.Center.Latitude, Longitude: a.Center.Longitude,
		A: a.A, B: a.B, Azimuth: a.Azimuth, Width: a.Width,
	}
	lines := a.Rings
	if a.Shape == geo.Road {
		lines = [][]geo.Position{a.Line}
	}
	for _, line := range lines {
		degrees := make([]float64, 0, 2*len(line))
		for _, p := range line {
			degrees = append(degrees, p.Latitude, p.Longitude)
		}
		out.Lines = append(out.Lines, &pb.Line{Degrees: degrees})
	}
	return out
}

// Area is the inverse of FromArea. It does not validate.
func Area(a *pb.Area) geo.Area {
	out := geo.Area{
		Shape:  geo.Shape(min(uint32(a.GetShape()), 255)),
		Center: geo.Position{Latitude: a.GetLatitude(), Longitude: a.GetLongitude()},
		A:      a.GetA(), B: a.GetB(), Azimuth: a.GetAzimuth(), Width: a.GetWidth(),
	}
	for _, l := range a.GetLines() {
		line := make([]geo.Position, len(l.GetDegrees())/2)
		for i := range line {
			line[i] = geo.Position{Latitude: l.Degrees[2*i], Longitude: l.Degrees[2*i+1]}
		}
		if out.Shape == geo.Road {
			out.Line = append(out.Line, line...)
		} else {
			out.Rings = append(out.Rings, line)
		}
	}
	return out
}

// Tiles parses a place's quadkeys.
func Tiles(p *pb.Place) ([]quadkey.Tile, error) {
	tiles := make([]quadkey.Tile, len(p.GetTiles()))
	for i, key := range p.GetTiles() {
		var err error
		if tiles[i], err = quadkey.Parse(key); err != nil {
			return nil, fmt.Errorf("tiles[%d]: %w", i, err)
		}
	}
	return tiles, nil
}

// Region prepares a place for tests against tiles.
func Region(p *pb.Place) (*quadkey.Region, error) {
	if p.GetArea() != nil {
		return quadkey.NewRegion(Area(p.GetArea()))
	}
	tiles, err := Tiles(p)
	if err != nil {
		return nil, err
	}
	if len(tiles) == 0 {
		return nil, errors.New("neither an area nor tiles")
	}
	return quadkey.RegionOfTiles(tiles), nil
}
