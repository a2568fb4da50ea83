# From the repository's root: docker build -f deploy/Dockerfile -t fishcount .
FROM python:3.11-slim

# Numba keeps its kernels per kind of processor, so they are compiled for any, and not for the builder's own.
ENV NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/var/cache/fishcount/numba \
    MPLCONFIGDIR=/var/cache/fishcount/matplotlib \
    FISHCOUNT_DATA_DIR=/var/lib/fishcount

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY fishcount /src/fishcount
COPY estimation /src/estimation
COPY worker /src/worker
COPY service /src/service
COPY examples /src/examples
RUN pip install --no-cache-dir -c /src/constraints.txt /src \
 && useradd --uid 10001 --home-dir /var/lib/fishcount --shell /usr/sbin/nologin fishcount \
 && install -d -o fishcount -g fishcount /var/lib/fishcount /var/cache/fishcount

USER 10001
WORKDIR /var/lib/fishcount
RUN python -c "import estimation, matplotlib.font_manager; estimation.warm_up()"

VOLUME /var/lib/fishcount
EXPOSE 8000
ENTRYPOINT ["fishcount"]
CMD ["serve", "--host", "0.0.0.0"]
