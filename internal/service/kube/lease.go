package kube

import (
	"context"
	"crypto/rand"
	"os"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/client-go/dynamic"

	"github.com/tilecast/tilecast/internal/host/clock"
)

const (
	// leaseDuration is how long the others see no renewal before they take the Lease.
	leaseDuration = 3 * time.Second
	// termMargin is how much sooner the holder gives it up, so that terms never overlap.
	termMargin    = 500 * time.Millisecond
	renewInterval = 750 * time.Millisecond
	lookInterval  = 250 * time.Millisecond
	leaseTimeout  = time.Second
)

// Elect campaigns for a Lease until ctx ends, and then releases it. It calls
// lead for each term, with a context that ends when the Lease is lost or can no
// longer be renewed: termMargin before any other can take it. The identity is by
// default this process on this host.
//
// client-go's leaderelection is not used, because it links the typed clients of
// every API group. Importing it takes the binary from 70 to 99 MB, and every
// idle process, on Kubernetes or not, from 39 to 49 MB resident.
func (c *Cluster) Elect(ctx context.Context, name, identity string, lead func(context.Context)) {
	if identity == "" {
		host, _ := os.Hostname() // the random part is enough without it
		identity = host + "_" + rand.Text()[:8]
	}
	l := &lease{client: c.resource("coordination.k8s.io", "leases"), name: name, identity: identity, clock: c.clock}
	log := c.log.With("lease", name, "identity", identity)
	trouble := outage{log: log, what: "reach the Lease"}
	defer l.release()
	for ; ctx.Err() == nil; clock.Sleep(ctx, lookInterval) {
		until, err := l.try(ctx)
		trouble.note(ctx, err)
		if until.IsZero() {
			continue
		}
		log.Info("holding the Lease")
		term, end := context.WithCancel(ctx)
		lapse := time.AfterFunc(until.Sub(c.clock.Now()), end)
		led := make(chan struct{})
		go func() {
			defer close(led)
			lead(term)
		}()
		for wait := renewInterval; ; {
			if clock.Sleep(term, wait); term.Err() != nil {
				break
			}
			until, err = l.try(term)
			if trouble.note(term, err); err != nil {
				wait = lookInterval
			} else if until.IsZero() {
				break
			} else {
				wait = renewInterval
				lapse.Reset(until.Sub(c.clock.Now()))
			}
		}
		lapse.Stop()
		end()
		<-led
		if ctx.Err() == nil {
			log.Warn("no longer holding the Lease")
		}
	}
}

// lease is one candidate's view of a Lease.
type lease struct {
	client         dynamic.ResourceInterface
	name, identity string
	clock          clock.Clock

	// The version last seen, and since when by this machine's clock: the times in
	// the Lease are another machine's, and are never trusted.
	version string
	since   time.Time
	// wrote is set once this candidate may be named in the Lease.
	wrote bool
}

// try takes or renews the Lease. It returns until when it is held, or the zero
// time if it is not.
func (l *lease) try(ctx context.Context) (until time.Time, err error) {
	ctx, cancel := context.WithTimeout(ctx, leaseTimeout)
	defer cancel()
	began := l.clock.Now()
	object, err := l.client.Get(ctx, l.name, metav1.GetOptions{})
	switch {
	case apierrors.IsNotFound(err):
		object = &unstructured.Unstructured{Object: map[string]any{
			"apiVersion": "coordination.k8s.io/v1", "kind": "Lease", "metadata": map[string]any{"name": l.name},
		}}
		l.sign(object)
		_, err = l.client.Create(ctx, object, metav1.CreateOptions{})
	case err != nil:
		l.version = "" // the holder could not renew either, and gets its time anew
	case l.heldByAnother(object):
		return time.Time{}, nil
	default:
		l.sign(object)
		_, err = l.client.Update(ctx, object, metav1.UpdateOptions{}) // fails if another has written since Get
	}
	if err != nil {
		if apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err) {
			err = nil
		}
		return time.Time{}, err
	}
	return began.Add(leaseDuration - termMargin), nil
}

func holderOf(object *unstructured.Unstructured) string {
	holder, _, _ := unstructured.NestedString(object.Object, "spec", "holderIdentity")
	return holder
}

func (l *lease) heldByAnother(object *unstructured.Unstructured) bool {
	now := l.clock.Now()
	if object.GetResourceVersion() != l.version {
		l.version, l.since = object.GetResourceVersion(), now
	}
	seconds, _, _ := unstructured.NestedInt64(object.Object, "spec", "leaseDurationSeconds")
	holder := holderOf(object)
	return holder != "" && holder != l.identity && now.Sub(l.since) < time.Duration(seconds)*time.Second
}

// sign names this candidate as the holder.
func (l *lease) sign(object *unstructured.Unstructured) {
	l.wrote = true
	spec, _ := object.Object["spec"].(map[string]any)
	if spec == nil {
		spec = map[string]any{}
	}
	now := l.clock.Now().UTC().Format(metav1.RFC3339Micro)
	if holderOf(object) != l.identity {
		transitions, _ := spec["leaseTransitions"].(int64)
		if spec["acquireTime"] != nil {
			transitions++
		}
		spec["holderIdentity"], spec["acquireTime"], spec["leaseTransitions"] = l.identity, now, transitions
	}
	spec["renewTime"], spec["leaseDurationSeconds"] = now, int64(leaseDuration/time.Second)
	object.Object["spec"] = spec
}

// release spares the next holder the wait. If it fails, the Lease runs out.
func (l *lease) release() {
	if !l.wrote {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), leaseTimeout)
	defer cancel()
	if object, err := l.client.Get(ctx, l.name, metav1.GetOptions{}); err == nil && holderOf(object) == l.identity {
		unstructured.RemoveNestedField(object.Object, "spec", "holderIdentity")
		_, _ = l.client.Update(ctx, object, metav1.UpdateOptions{})
	}
}
