# A cluster for the Dask Kubernetes operator, under mutual TLS. Put your own image in both places, then:
#     cluster/make-certs.sh cluster/certs
#     kubectl create secret generic simcore-scheduler-tls --from-file=cluster/certs/scheduler
#     kubectl create secret generic simcore-worker-tls --from-file=cluster/certs/worker
#     kubectl create secret generic simcore-s3 --from-env-file=s3.env     (for `submit`: AWS_ACCESS_KEY_ID and so on)
#     kubectl apply --filename cluster/kubernetes.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: simcore
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: scheduler
          image: gps-simcore:0.1.0
          args:
            [dask, scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, ":8787",
             --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
          env:
            # The HTTP port is plain and open to the cluster's network, so it serves the health check alone.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health"]'
          # The operator looks for these two names.
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: simcore-scheduler-tls, defaultMode: 288}  # 0440
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: simcore
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: worker
          image: gps-simcore:0.1.0
          # The address is given here, since the one that the operator would supply is tcp://.
          args:
            [dask, worker, "tls://simcore-scheduler:8786", --name, $(DASK_WORKER_NAME), --nthreads, "1",
             --no-dashboard, --dashboard-address, "127.0.0.1:0",
             --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/cert.pem, --tls-key, /tls/key.pem]
          envFrom:
            - secretRef: {name: simcore-s3, optional: true}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: simcore-worker-tls, defaultMode: 288}  # 0440
