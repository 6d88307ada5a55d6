package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
	"github.com/goftmp/go-ftmp/transport"
)

// object has those fields of the manifest's objects that the test plays.
type object struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		ClusterIP   string `yaml:"clusterIP"`
		ListsAll    bool   `yaml:"publishNotReadyAddresses"`
		ServiceName string `yaml:"serviceName"`
		Policy      string `yaml:"podManagementPolicy"`
		Replicas    int
		Ordinals    struct{ Start int }
		Template    struct {
			Spec struct{ Containers []container }
		}
	}
}

type container struct {
	Args []string
	Env  []struct {
		Name      string
		ValueFrom struct {
			FieldRef struct {
				Path string `yaml:"fieldPath"`
			} `yaml:"fieldRef"`
		} `yaml:"valueFrom"`
	}
	Ports []struct {
		Number int `yaml:"containerPort"`
	}
	Ready  probe `yaml:"readinessProbe"`
	Live   probe `yaml:"livenessProbe"`
	Mounts []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
}

type probe struct {
	Get struct{ Path string } `yaml:"httpGet"`
}

func readManifest(t *testing.T) map[string]object {
	file, err := os.Open("../../contrib/kubernetes/kv.yaml")
	succeed(t, err)
	defer func() { succeed(t, file.Close()) }()
	objects := map[string]object{}
	for decoder := yaml.NewDecoder(file); ; {
		var o object
		err := decoder.Decode(&o)
		if errors.Is(err, io.EOF) {
			return objects
		}
		succeed(t, err)
		objects[o.Kind+" "+o.Metadata.Name] = o
	}
}

// kubelet plays a StatefulSet. Each start of a pod has a host that is new, and so a new address.
type kubelet struct {
	*servers
	container
	set    object
	unused []netns.Host
	dir    string
}

func (k *kubelet) create(i int) {
	ordinal := k.set.Spec.Ordinals.Start + i
	args := strings.Join(k.Args, " ")
	for _, mount := range k.Mounts {
		volume := filepath.Join(k.dir, mount.Name)
		if mount.Name == "data" {
			volume = fmt.Sprint(volume, "-", ordinal)
			succeed(k.t, os.MkdirAll(filepath.Join(volume, "lost+found"), 0o700))
		}
		args = strings.ReplaceAll(args, mount.Path, volume)
	}
	k.hosts[i], k.unused = k.unused[0], k.unused[1:]
	cmd := k.hosts[i].Command(k.t.Context(), os.Args[0], strings.Fields(args)...)
	cmd.Env, cmd.Stderr, k.processes[i] = []string{"BE_KV=1"}, os.Stderr, cmd
	for _, variable := range k.Env {
		if variable.ValueFrom.FieldRef.Path == "metadata.labels['apps.kubernetes.io/pod-index']" {
			cmd.Env = append(cmd.Env, fmt.Sprint(variable.Name, "=", ordinal))
		}
	}
	succeed(k.t, cmd.Start())
	k.awaitPage(i, k.Live.Get.Path, http.StatusOK, "")
}

// publish gives the pods' names their present addresses.
func (k *kubelet) publish() {
	names := ""
	for i, h := range k.hosts {
		names += fmt.Sprintf("%s %s-%d.%s\n", h.IP(), k.set.Metadata.Name, k.set.Spec.Ordinals.Start+i, k.set.Spec.ServiceName)
	}
	succeed(k.t, os.WriteFile("/etc/hosts", []byte(names), 0o600))
}

// createAll starts every pod at once. Their names are unknown or out of date until some time after.
func (k *kubelet) createAll() {
	for i := range k.hosts {
		k.create(i)
	}
	time.Sleep(time.Second)
	if status, _ := k.page(0, k.Ready.Get.Path); status != http.StatusServiceUnavailable {
		k.t.Errorf("a pod that can find no other answers its readiness probe with %d", status)
	}
	k.publish()
	for i := range k.hosts {
		k.awaitPage(i, k.Ready.Get.Path, http.StatusOK, "")
	}
}

func TestTheStatefulSetStartsRollsOutAndSurvivesTheLossOfAllPods(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		objects := readManifest(t)
		set := objects["StatefulSet kv"]
		if peers := objects["Service "+set.Spec.ServiceName].Spec; peers.ClusterIP != "None" || !peers.ListsAll || set.Spec.Policy != "Parallel" {
			t.Fatal("the pods would wait for each other for ever")
		}
		hosts, err := netns.Hosts(3 * set.Spec.Replicas)
		succeed(t, err, exec.Command("ip", "addr", "add", "10.77.0.254/24", "dev", "br0").Run())
		k := &kubelet{container: set.Spec.Template.Spec.Containers[0], set: set, unused: hosts, dir: t.TempDir()}
		k.servers = &servers{t: t, hosts: make([]netns.Host, set.Spec.Replicas), port: k.Ports[0].Number, client: http.Client{Transport: &http.Transport{}, Timeout: 20 * time.Second}}
		succeed(t, os.Mkdir(k.dir+"/key", 0o700), os.WriteFile(k.dir+"/key/ftmp.key", []byte(transport.GenerateKey().Export()), 0o440))
		for name, text := range map[string]string{"hosts": "", "nsswitch.conf": "hosts: files\n"} {
			succeed(t, os.WriteFile(k.dir+"/"+name, []byte(text), 0o600), exec.Command("mount", "--bind", k.dir+"/"+name, "/etc/"+name).Run())
		}
		count := 0
		increment := func(i int) {
			t.Helper()
			count++
			if status, body := k.do(i, "POST", "n/incr", ""); status != http.StatusOK || strings.TrimSpace(body) != fmt.Sprint(count) {
				t.Fatalf("increment %d is answered with %d %s", count, status, body)
			}
		}

		k.createAll()
		increment(0)
		for i := len(k.hosts) - 1; i >= 0; i-- {
			k.stop(i)
			increment((i + 1) % len(k.hosts))
			k.create(i)
			k.publish()
			k.awaitPage(i, k.Ready.Get.Path, http.StatusOK, "")
			increment(i)
		}
		for i := range k.hosts {
			k.kill(i)
		}
		k.createAll()
		increment(1)
	})
}
