# A durable kv of three replicas, for Kubernetes 1.32 or later. docs/deployment.md has the steps.
#
# The replicas find each other through this service, so it lists those that are not ready too.
apiVersion: v1
kind: Service
metadata:
  name: kv-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app: kv
  ports:
    - name: ftmp
      port: 7084
      protocol: UDP
---
# Clients use this one. The HTTP port asks for no password, so keep it inside the cluster.
apiVersion: v1
kind: Service
metadata:
  name: kv
spec:
  selector:
    app: kv
  ports:
    - name: http
      port: 80
      targetPort: http
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: kv
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app: kv
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kv
spec:
  serviceName: kv-peers
  replicas: 3
  # A pod's ordinal is its processor id, and ids begin at 1.
  ordinals:
    start: 1
  # No replica is ready until a majority run, so they must start together. A rollout still takes one at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app: kv
  template:
    metadata:
      labels:
        app: kv
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app: kv
      containers:
        - name: kv
          image: kv # built from the Dockerfile beside this file
          args:
            - --members=1,2,3
            - --transport=unicast
            - --iface=eth0
            - --peers=kv-1.kv-peers:7084,kv-2.kv-peers:7084,kv-3.kv-peers:7084
            - --key-file=/etc/ftmp/ftmp.key
            - --data-dir=/var/lib/kv/data
            - --http=0.0.0.0:8080
          env:
            - name: FTMP_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - name: http
              containerPort: 8080
            - name: ftmp
              containerPort: 7084
              protocol: UDP
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 2
          livenessProbe:
            httpGet:
              path: /livez
              port: http
            periodSeconds: 10
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /var/lib/kv
            - name: key
              mountPath: /etc/ftmp
              readOnly: true
      volumes:
        - name: key
          secret:
            secretName: kv-key
            defaultMode: 0440
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 2Gi
