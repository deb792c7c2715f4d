package kube

import (
	"context"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"

	"github.com/tilecast/tilecast/internal/host/clock"
	"github.com/tilecast/tilecast/internal/service/settings"
)

// watchLifetime ends each watch, in case one has gone deaf without closing.
const watchLifetime = 5 * time.Minute

// WatchConfigMap calls changed with a ConfigMap's data, at first and whenever
// that differs, until ctx ends. A missing or deleted ConfigMap is no change.
func (c *Cluster) WatchConfigMap(ctx context.Context, name string, changed func(data map[string]string)) {
	log := c.log.With("configMap", name)
	trouble := outage{log: log, what: "watch the ConfigMap"}
	var last map[string]string
	var told bool
	follow := func() error {
		ctx, cancel := context.WithTimeout(ctx, watchLifetime)
		defer cancel()
		// At version 0 a watch begins with the object as the API server's cache has
		// it, and brings every change from there on. Without a version the cache
		// must first prove that it is fresh, which on etcd 3.4 fails with "Too large
		// resource version" until some ConfigMap changes. An informer would begin
		// the same way, but needs the right to list as well.
		watcher, err := c.resource("", "configmaps").Watch(ctx, metav1.ListOptions{
			FieldSelector: fields.OneTermEqualSelector("metadata.name", name).String(), ResourceVersion: "0",
		})
		if err != nil {
			return err
		}
		defer watcher.Stop()
		for event := range watcher.ResultChan() {
			object, _ := event.Object.(*unstructured.Unstructured)
			switch {
			case ctx.Err() != nil:
				return nil
			case event.Type == watch.Error || object == nil:
				return apierrors.FromObject(event.Object)
			case event.Type == watch.Deleted:
				log.Warn("the ConfigMap was deleted; its last values stay")
			default:
				trouble.note(ctx, nil)
				if data, _, _ := unstructured.NestedStringMap(object.Object, "data"); !told || !maps.Equal(data, last) {
					last, told = data, true
					changed(data)
				}
			}
		}
		return nil
	}
	for ; ctx.Err() == nil; clock.Sleep(ctx, wait.Jitter(time.Second, 1)) {
		if err := follow(); err != nil {
			trouble.note(ctx, err)
		}
	}
}

// Apply puts a ConfigMap's data in force, or says why it is refused. A bad value
// never stops a service, not even one that is starting.
func Apply(live *settings.Live, data map[string]string, events *Recorder, log *slog.Logger) {
	if err := live.Override(data); err != nil {
		log.Error("ConfigMap refused; the settings stay", "error", err, "settings", live.Get())
		events.Notify(true, "SettingsRefused", "The ConfigMap is refused, and the settings stay: "+err.Error())
		return
	}
	log.Info("ConfigMap in force", "settings", live.Get())
}

// ReadConfigMap returns the data of a ConfigMap that the kubelet has mounted.
func ReadConfigMap(dir string) (map[string]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	data := map[string]string{}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "..") { // the kubelet's own links
			continue
		}
		value, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		data[entry.Name()] = string(value)
	}
	return data, nil
}
