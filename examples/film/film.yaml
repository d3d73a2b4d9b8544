# In this folder: gridloom run film.yaml
# The engines need Python 3.9, and none of these files. The frames and film.gif come back here.
name: film
env: { FRAMES: 24 }
tasks:
  - name: render
    run: python3 render.py $GRIDLOOM_REPEAT_INDEX $FRAMES
    repeat: 24
    inputs: [render.py, scene/]
    outputs: ['frames/*.png']
  - name: join
    run: python3 join.py film.gif frames/*.png
    inputs: [join.py, { from: render }]
    outputs: [film.gif]
