package position

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/pkg/geo"
)

// Play returns a source that pushes each fix of a track when it is due, the
// first at once, with nothing between them. Speeds stay as they were recorded.
func Play(track []Fix, o Options) Source {
	o = o.withDefaults()
	return func(ctx context.Context, push func(Fix)) error {
		if !(o.Speedup > 0) {
			return fmt.Errorf("the speed-up is %v: it must be above 0", o.Speedup)
		}
		// Counting from the start keeps a slow consumer from stretching the track.
		start := o.Clock.Now()
		for _, fix := range track {
			due := time.Duration(min(float64(fix.Time.Sub(track[0].Time))/o.Speedup, math.MaxInt64/2))
			if !clock.SleepOn(ctx, o.Clock, due-o.Clock.Now().Sub(start)) {
				break
			}
			fix.Time = o.Clock.Now()
			push(fix)
		}
		return nil
	}
}

// DeriveMotion fills in each speed and heading that a track lacks, from the
// step that led to the fix. It changes track in place.
func DeriveMotion(track []Fix) {
	// A shorter step is a receiver's noise, and points anywhere.
	const leastMetres = 0.5
	for i := 1; i < len(track); i++ {
		from, to := track[i-1], &track[i]
		seconds := to.Time.Sub(from.Time).Seconds()
		if !from.Valid || !to.Valid || seconds <= 0 {
			continue
		}
		metres := geo.Distance(from.Position, to.Position)
		if math.IsNaN(to.Speed) {
			to.Speed = metres / seconds
		}
		if math.IsNaN(to.Heading) && metres >= leastMetres {
			to.Heading = geo.Bearing(from.Position, to.Position)
		}
	}
}

// WithSpeed returns source with the speed of each fix replaced by the latest
// from speeds, such as the wheels' speed, unless that is NaN. A fix without a
// position gets the speed too. speeds runs for as long as source does.
func WithSpeed(source Source, speeds func(ctx context.Context, push func(metresPerSecond float64))) Source {
	return func(ctx context.Context, push func(Fix)) error {
		var (
			mu      sync.Mutex
			latest  = math.NaN()
			reading sync.WaitGroup
		)
		ctx, stop := context.WithCancel(ctx)
		defer reading.Wait()
		defer stop()
		reading.Go(func() {
			speeds(ctx, func(speed float64) {
				mu.Lock()
				defer mu.Unlock()
				latest = speed
			})
		})
		return source(ctx, func(fix Fix) {
			mu.Lock()
			if !math.IsNaN(latest) {
				fix.Speed = latest
			}
			mu.Unlock()
			push(fix)
		})
	}
}
