// Package plot gives the project's plots one look, and writes them to files.
package plot

import (
	"bytes"
	"fmt"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	gonum "gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// The colours, from Okabe and Ito's set, which colour-blind readers can tell apart.
var (
	Blue   = color.NRGBA{0, 114, 178, 255}
	Red    = color.NRGBA{213, 94, 0, 255}
	Green  = color.NRGBA{0, 158, 115, 255}
	Orange = color.NRGBA{230, 159, 0, 255}
	Grey   = color.NRGBA{130, 130, 130, 255}
)

// Pad is the space that Save leaves on each side of a plot.
const Pad vg.Length = 12

// Faint returns a colour that lets what is beneath show through.
func Faint(c color.NRGBA, opacity float64) color.NRGBA {
	c.A = uint8(opacity * 255)
	return c
}

// New returns an empty plot with its title and the labels of its axes.
func New(title, x, y string) *gonum.Plot {
	p := gonum.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Title.Padding = 8
	p.X.Tick.Marker, p.Y.Tick.Marker = gonum.TickerFunc(roundTicks), gonum.TickerFunc(roundTicks)
	for _, f := range []*font.Font{
		&p.Title.TextStyle.Font, &p.Legend.TextStyle.Font,
		&p.X.Label.TextStyle.Font, &p.Y.Label.TextStyle.Font, &p.X.Tick.Label.Font, &p.Y.Tick.Label.Font,
	} {
		f.Variant = "Sans"
	}
	p.Legend.TextStyle.Font.Size = 10
	return p
}

// roundTicks marks an axis in steps of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) []gonum.Tick {
	power := math.Floor(math.Log10((high - low) / 4))
	step := math.Pow(10, power)
	for _, factor := range []float64{2, 2.5, 2} {
		if (high-low)/step > 7 {
			step *= factor
		}
	}
	var ticks []gonum.Tick
	for i := int64(math.Ceil(low / step)); float64(i)*step <= high && len(ticks) < 10; i++ {
		ticks = append(ticks, gonum.Tick{Value: float64(i) * step, Label: strconv.FormatFloat(float64(i)*step, 'g', 8, 64)})
	}
	return ticks
}

// CheckPath refuses a path that Save would, so that a long run does not end in that error.
func CheckPath(path string) error {
	if !slices.Contains([]string{"png", "svg", "pdf"}, format(path)) {
		return fmt.Errorf("%q: want a name that ends in .png, .svg or .pdf", path)
	}
	_, err := os.Stat(filepath.Dir(path))
	return err
}

func format(path string) string { return strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")) }

// Save draws plots side by side, each of the given size, in the format that
// the path's extension names.
func Save(path string, width, height vg.Length, plots ...*gonum.Plot) error {
	if err := CheckPath(path); err != nil {
		return err
	}
	width *= vg.Length(len(plots))
	var canvas vg.CanvasWriterTo = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(120))}
	if format(path) != "png" {
		var err error
		if canvas, err = draw.NewFormattedCanvas(width, height, format(path)); err != nil {
			return err
		}
	}
	row := draw.Tiles{Rows: 1, Cols: len(plots), PadX: 2 * Pad, PadTop: Pad, PadBottom: Pad, PadLeft: Pad, PadRight: Pad}
	for i, p := range plots {
		p.Draw(row.At(draw.New(canvas), i, 0))
	}
	var file bytes.Buffer
	if _, err := canvas.WriteTo(&file); err != nil {
		return err
	}
	return os.WriteFile(path, file.Bytes(), 0o644)
}
