package geoservice

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/tilecast/tilecast/internal/roads"
)

// progressEvery is how often the log says how far the loading is.
const progressEvery = 2 * time.Second

// longRead is how many bytes take so long to read that an edge is in service by then.
const longRead = 4 << 20

// roadMap is the map of --roads, which loads while the service already answers.
type roadMap struct {
	file   *os.File
	size   int64
	region *roads.Region
	// graph is nil until it is loaded.
	graph   atomic.Pointer[roads.Graph]
	percent atomic.Int32
	// fault says why the loading failed.
	fault atomic.Pointer[error]
}

// openRoadMap returns nil where cfg names no map.
func openRoadMap(cfg Config) (m *roadMap, err error) {
	if cfg.Roads == "" {
		if cfg.RoadsRegion != "" {
			return nil, errors.New("--roads-region needs --roads")
		}
		return nil, nil
	}
	m = new(roadMap)
	if cfg.RoadsRegion != "" {
		if m.region, err = roads.ParseRegion(cfg.RoadsRegion); err != nil {
			return nil, fmt.Errorf("--roads-region: %w", err)
		}
	}
	info, err := os.Stat(cfg.Roads)
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is a folder, pipe or device: want a file", cfg.Roads)
	}
	if err == nil {
		m.size = info.Size()
		m.file, err = os.Open(cfg.Roads)
	}
	if err != nil {
		return nil, fmt.Errorf("--roads: %w", err)
	}
	return m, nil
}

// load reads the file and closes it. It is no error that ctx ends first. Nor
// is a fault that shows late in an edge: an error would end the warnings that it already sends.
func (m *roadMap) load(ctx context.Context, log *slog.Logger, inEdge bool) error {
	defer m.file.Close()
	began, sometimes := time.Now(), rate.Sometimes{Interval: progressEvery}
	graph, err := roads.Read(ctx, m.file, m.size, roads.Options{Region: m.region, Progress: func(share float64) {
		m.percent.Store(int32(math.Floor(100 * share)))
		sometimes.Do(func() { log.Info("loading roads", "file", m.file.Name(), "percent", m.percent.Load()) })
	}})
	if ctx.Err() != nil {
		return nil
	}
	if err != nil {
		err = fmt.Errorf("--roads %s: %w", m.file.Name(), err)
		if !inEdge || int64(m.percent.Load())*m.size/100 < longRead {
			return err
		}
		m.fault.Store(&err)
		log.Error("the roads cannot be loaded, so warnings go out without them", "error", err)
		return nil
	}
	m.graph.Store(graph)
	s := graph.Summary()
	log.Info("roads loaded", "ways", s.Ways, "nodes", s.Nodes, "restrictions", s.Restrictions,
		"cutWays", s.CutWays, "ignoredRestrictions", s.IgnoredRestrictions, "took", time.Since(began).Round(time.Millisecond).String())
	debug.FreeOSMemory()
	return nil
}

// ready says how far the loading is until it is done, or why it failed.
func (m *roadMap) ready(context.Context) error {
	if m == nil || m.graph.Load() != nil {
		return nil
	}
	if fault := m.fault.Load(); fault != nil {
		return *fault
	}
	return fmt.Errorf("the roads are loading: %d%% done", m.percent.Load())
}
